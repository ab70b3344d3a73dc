"""A survey's bookkeeping, on a scripted sounder whose links are known."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from calibration import comb
from calibration.survey import survey
from tests.calibration.test_comb import foreign_tone, noise

GAIN = 1e-2
NOISE = 1e-6
RADIO = SimpleNamespace(
    capabilities=SimpleNamespace(offsets_lo=False), tuning=SimpleNamespace(rate_hz=2e6)
)


class Scripted:
    """Radio 0 sends. In each pass, radio 1 receives `link(pass, probe)` and the background."""

    everyone = range(2)
    senders = (0,)
    radios = (RADIO, RADIO)
    lost = (Counter(),) * 2

    def __init__(self, link, background=lambda _: 0):
        self._link = link
        self._background = background
        self._turn = -1
        self._random = np.random.default_rng(0)

    def others(self, _):
        return [1]

    def hear(self, probes, listeners):
        self._turn += not probes
        signal = self._link(self._turn, np.tile(probes[0], 4)) if probes else 0
        heard = signal + self._background(self._turn) + noise(self._random, NOISE)
        return dict.fromkeys(listeners, heard.astype(np.complex64))


def plain(_, probe):
    return np.sqrt(GAIN) * probe


@pytest.mark.parametrize(("shown", "heard"), [(1, False), (2, False), (3, True), (9, True)])
def test_a_link_that_shows_in_under_a_third_of_the_passes_is_not_heard(shown, heard):
    seen = survey(Scripted(lambda turn, probe: plain(turn, probe) * (turn < shown)), 9)
    assert seen.heard[1, 0] == heard
    for values in (seen.response[1, 0], seen.carrier_hz[1, 0], seen.clock_ppm[1, 0]):
        assert np.isfinite(values).all() if heard else np.isnan(values).all()


def test_a_capture_that_clips_is_marked_and_not_measured():
    seen = survey(Scripted(lambda turn, probe: 4 * probe if turn else plain(turn, probe)), 5)
    assert seen.clipped[1, 0] and seen.gain[1, 0] == pytest.approx(GAIN, rel=0.02)


def test_the_carrier_offset_is_in_hertz_at_the_listeners_rate():
    seen = survey(Scripted(lambda turn, probe: plain(turn, probe) * foreign_tone(1, 0.01)), 2)
    assert seen.carrier_hz[1, 0] == pytest.approx(20e3, abs=5)


def test_a_foreign_tone_on_a_tooth_of_the_comb_does_not_count_as_gain():
    tooth = comb.make_comb(0).bins[7] / comb.PERIOD
    seen = survey(Scripted(plain, lambda _: foreign_tone(GAIN * comb.POWER, tooth)), 1)
    assert seen.gain[1, 0] == pytest.approx(GAIN, rel=0.02)


def test_the_background_keeps_its_highest_peak_and_its_mean_power():
    burst = foreign_tone(0.25, 0.1)
    background = survey(Scripted(plain, lambda turn: burst * (turn == 1)), 4).background
    assert background.peak[1] == pytest.approx(0.5, abs=0.01)
    assert (background.power[1], background.spectrum[1].sum()) == pytest.approx(
        (0.25 / 4, 0.25 / 4), rel=0.01
    )
