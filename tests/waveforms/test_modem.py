"""One radio's judgement of its captures, with no word from any host."""

import numpy as np
import pytest

from sdr_otac.method.protocol.medium import Loss
from sdr_otac.method.protocol.robust import RobustCode
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.store import load_state, save_state
from sdr_otac.support.streams import Streams
from sdr_otac.waveforms.modem import Modem, noise_floor
from sdr_otac.waveforms.search import FrameSearch
from tests.waveforms.signals import (
    DRIVE,
    KINDS,
    SLOTS,
    arriving,
    captures,
    hear_round,
    noise,
    waveform,
)

both = pytest.mark.parametrize("name", KINDS)
#: Slots that take four frames.
LONG = {"tones": 280, "burst": 1000}
BIN = 1 / 4096


@pytest.fixture
def rng():
    return np.random.default_rng(4)


@both
def test_a_long_round_is_read_with_any_two_frames_lost_and_not_with_three(name, rng):
    wave = waveform(name, LONG[name])
    powers = rng.random(LONG[name])
    heard = captures(wave, rng, 1000, (powers, {}), snr_db=50)
    modem = Modem(wave)
    assert wave.parts == 4
    for lost in [(), (0,), (3,), (0, 1), (1, 3)]:
        reception = hear_round(
            modem, 1000, [None if part in lost else each for part, each in enumerate(heard)]
        )
        assert reception.energies == pytest.approx(powers, abs=0.04)
    reception = hear_round(modem, 1000, [heard[0], *(30 * each for each in heard[1:])])
    assert (reception.loss, reception.energies.any()) == (Loss.CLIPPED, False)


@pytest.mark.parametrize("slots", [1, 19, 20, 74, 75, 1302, 200_002])
def test_the_tolerated_cfo_is_the_same_at_every_length(slots, rng):
    """Three bins are 732 Hz at 1 MS/s. Nothing is tracked here."""
    wave = waveform("tones", slots)
    powers = rng.random(slots)
    for offset in (-3 * BIN, 3 * BIN):
        part = int(rng.integers(wave.parts))
        decoded = wave.decode(
            arriving(wave, powers, 9, rng, offset=offset, part=part), 9, part=part
        )
        assert decoded.loss is None
        assert decoded.cells == pytest.approx(wave.layout.cells(powers, 9, part), abs=0.02)
        assert decoded.measured.cfo == pytest.approx(offset, abs=0.1 * BIN)


@both
def test_another_part_or_round_is_lost_and_tells_which_it_is(name, rng):
    wave = waveform(name, LONG[name])
    powers = rng.random(LONG[name])
    heard = captures(wave, rng, 300, (powers, {}), (powers, {"gain": 0.5}), snr_db=15)
    for sent, samples in enumerate(heard):
        for wanted in {0, 1, 2, 3} - {sent}:
            decoded = wave.decode(samples, 300, part=wanted)
            assert (decoded.loss, decoded.tag, decoded.part) == (Loss.STALE, 300 % 256, sent)
    for ahead in (-128, -3, -1, 1, 3, 127):
        reception = hear_round(Modem(wave), 300 - ahead, heard)
        assert (reception.loss, reception.rounds_ahead, reception.silent) == (
            Loss.STALE,
            ahead,
            False,
        )
    assert hear_round(Modem(wave), 297, [*heard[1:], heard[0]]).rounds_ahead is None, (
        "it is off by a part too"
    )
    assert wave.decode(heard[1] + heard[2], 300, part=1).loss is Loss.STALE


@both
def test_a_search_tells_each_frame_s_round_and_part_beside_a_tone(name, rng):
    wave = waveform(name, LONG[name])
    frames = [(index, part) for index in (255, 256) for part in range(4)]
    sent = [wave.encode(rng.random(wave.slots), index, rng, part=part) for index, part in frames]
    stream = np.concatenate([np.tile(frame, 3 if wave.cyclic else 1) for frame in sent])
    if wave.cyclic:  # in a cell that holds the part's lowest bit
        cycles = wave.grid.edges()[wave.grid.assign(wave.layout)[1][0, -2]] + wave.grid.pitch // 2
        stream = stream + 0.05 * np.exp(2j * np.pi * cycles * BIN * np.arange(len(stream)))
    search = FrameSearch(wave)
    found = search.push(stream + noise(rng, len(stream), DRIVE / 30)) + search.flush()
    assert [(each.tag, each.part) for each in found if not each.repeat] == [
        (i % 256, part) for i, part in frames
    ]


@both
@pytest.mark.parametrize("senders", [1, 3])
def test_a_frame_that_is_cut_or_starts_late_is_lost_and_a_whole_one_is_not(name, senders, rng):
    wave = waveform(name)
    count = wave.capture_samples
    for tag in range(25):
        whole = sum(
            arriving(wave, rng.random(SLOTS), tag, rng, gain=1 / senders) for _ in range(senders)
        )
        hiss = noise(rng, count, DRIVE / 30)
        time = np.arange(count) / count
        assert wave.decode(whole + hiss, tag).loss is None
        assert wave.decode(whole * (time < 0.35) + hiss, tag).loss is Loss.SHORT
        assert wave.decode(
            whole * (time < rng.uniform(0, 0.6 if wave.cyclic else 0.92)) + hiss, tag
        ).loss
        assert wave.decode(
            whole * (time > rng.uniform(0.4 if wave.cyclic else 0.2, 1)) + hiss, tag
        ).loss


@both
def test_the_stronger_of_two_senders_is_missed_at_either_end(name, rng):
    wave = waveform(name)
    time = np.arange(wave.capture_samples) / wave.capture_samples
    for tag in range(10):
        weak, strong = (arriving(wave, rng.random(SLOTS), tag, rng, gain=gain) for gain in (0.2, 1))
        assert wave.decode(weak + strong * (time < 0.45), tag).loss is Loss.SHORT
        assert wave.decode(weak + strong * (time > 0.55), tag).loss is Loss.LATE


def spoilt(samples, how, rng):
    time = np.arange(len(samples))
    if how == "delayed":
        return np.roll(samples, int(rng.integers(10, 60)))
    edge = rng.uniform(0.25, 0.95) * len(samples)
    return samples * (time < edge if how == "cut" else time > len(samples) - edge)


@pytest.mark.parametrize(
    ("name", "how"),
    [
        ("tones", "cut"),
        ("tones", "late"),
        ("burst", "cut"),
        ("burst", "late"),
        ("burst", "delayed"),
    ],
)
def test_one_spoilt_sender_of_three_adds_no_bias(name, how, rng):
    """At consensus any weights give the common value, so v − v′λ must average to 0."""
    values = np.linspace(-1, 1, 8)[None]
    wave = waveform(name)
    errors = []
    code = RobustCode(8, (-1, 1), Streams(0))
    modem = Modem(wave)
    for index in range(400):
        powers = code.encode(values, index)[0]
        frames = [arriving(wave, powers, index, rng, gain=1 / 3) for _ in range(3)]
        samples = (
            frames[0]
            + frames[1]
            + spoilt(frames[2], how, rng)
            + noise(rng, len(frames[0]), DRIVE / 100)
        )
        if (reception := hear_round(modem, index, [samples])).loss is None:
            estimate = code.decode(reception.energies[None], index)
            errors.append((estimate.weighted_sum - estimate.weight * values)[0])
    assert len(errors) > 150, "most such frames pass, so that there is something to show"
    curves = np.stack([values[0], values[0] ** 3 - 0.7 * values[0]])  # a shrinkage, and a bend
    for error in (*np.transpose(errors), *(curves @ np.transpose(errors))):
        assert abs(error.mean()) < 3.5 * error.std() / np.sqrt(len(error))


@pytest.mark.parametrize(("slots", "delay"), [(9, -40), (9, 24), (9, 88), (9, 700), (300, 100)])
def test_a_sender_that_is_always_delayed_only_changes_the_gain_of_every_slot(slots, delay, rng):
    """So no code is biased, be it one that trusts a stored floor.

    The delay of 88 is that from cell to cell.
    """
    wave = waveform("burst", slots)
    powers = np.resize([0, 1, 0.2, 0.9, 1, 0.1, 0.7, 0, 0.5], slots)
    heard = []
    modem = Modem(wave)
    for index in range(256 if wave.parts == 1 else 64):
        senders = [(powers, {"gain": 0.3})] * 2 + [(powers, {"gain": 0.3, "delay": delay})]
        if (
            reception := hear_round(modem, index, captures(wave, rng, index, *senders, snr_db=20))
        ).loss is None:
            heard.append(reception.energies - wave.noise_gain * DRIVE / 100)
    assert len(heard) > 50
    # The mean energy of the slots of each power lies on a line through 0.
    levels = np.unique(powers)
    means = np.stack([np.array(heard)[:, powers == level].mean(axis=1) for level in levels], axis=1)
    errors = means[:, :-1] - means[:, -1:] * levels[:-1]
    assert (np.abs(errors.mean(axis=0)) < 4 * errors.std(axis=0) / np.sqrt(len(errors))).all()


def test_hopping_gives_a_cut_sender_the_same_weight_in_every_slot(rng):
    """So a code that does not shuffle its slots is not biased either.

    Without it, the weights are 0.7 and 0.8.
    """
    wave = waveform("burst")
    heard = []
    for tag in range(256):
        steady, cut = (arriving(wave, np.ones(SLOTS), tag, rng, gain=gain) for gain in (0.7, 0.3))
        cut[1271 + 88 * 9 :] = 0
        heard.append(wave.decode(steady + cut, tag).energies)
    assert np.mean(heard, axis=0) == pytest.approx(0.75, abs=4 * np.std(heard) / 16)


@both
def test_empty_air_is_told_from_a_frame_that_cannot_be_read(name, rng):
    wave = waveform(name)
    powers = np.full(SLOTS, 0.8)
    modem = Modem(wave)
    count = wave.capture_samples
    tone = 0.02 * np.exp(0.7j * np.arange(count))
    for index in range(12):
        hiss = noise(rng, count, DRIVE / 30) + tone
        empty = hear_round(modem, index, [hiss])
        assert (empty.loss, empty.silent) == (Loss.NO_FRAME, True)
        frame = arriving(wave, powers, index, rng)
        astray = (
            arriving(wave, powers, index, rng, offset=0.03)
            if wave.cyclic
            else np.pad(frame, (1500, 0))[:count]
        )
        assert not hear_round(modem, index, [astray + hiss]).silent
        assert hear_round(modem, index, [frame + hiss])[1:3] == (None, False)
        assert not hear_round(modem, index, [noise(rng, count, DRIVE)]).silent, "a jammer"


def test_a_listener_pulls_in_and_then_sends_where_it_heard(rng):
    wave = waveform("tones", 74)
    powers = rng.random(74)
    for offset in (-20.3 * BIN, 2.6 * BIN, 11.2 * BIN):
        modem = Modem(wave, rng)
        for index in range(6):
            (samples,) = captures(wave, rng, index, (powers, {"offset": offset}))
            reception = hear_round(modem, index, [samples + 0.1])
            assert reception.energies == pytest.approx(powers, abs=0.06)
        assert modem.cfo == pytest.approx(offset, abs=0.4 * BIN)
        answer = np.tile(modem.frame(powers, 9), 3)[1000:][: wave.capture_samples]
        answer = answer * np.exp(-2j * np.pi * offset * np.arange(len(answer)))
        assert wave.decode(answer, 9).energies == pytest.approx(powers, abs=0.01)


def test_a_shift_does_not_move_the_receiver_s_dc_into_a_cell(rng):
    modem = Modem(wave := waveform("tones", 74))
    powers = rng.random(74)
    modem.cfo = 58 * BIN
    (samples,) = captures(wave, rng, 0, (powers, {"offset": modem.cfo}))
    # The tone that lies on the DC goes with it, a twelfth of a slot. The DC itself would add 14.
    assert hear_round(modem, 0, [samples + 0.1]).energies == pytest.approx(powers, abs=0.14)


def test_nothing_but_its_own_round_within_reach_moves_a_carrier(rng):
    powers = rng.random(SLOTS)
    for settings, sent, bins in [
        ({}, 4, 2),
        ({}, 4, 12),
        ({}, 5, 40),
        ({"track_carrier": False}, 5, 12),
    ]:
        modem = Modem(wave := waveform("tones", **settings))
        assert hear_round(
            modem, 5, captures(wave, rng, sent, (powers, {"offset": bins * BIN}))
        ).loss
        assert modem.cfo == 0


def test_a_common_shift_is_given_up(rng):
    """Two radios that agree on a carrier 60 bins from their own have no reason to stay there."""
    wave = waveform("tones")
    powers = rng.random(SLOTS)
    pair = [Modem(wave, rng), Modem(wave, rng)]
    pair[0].cfo = pair[1].cfo = 60 * BIN
    for index in range(100):
        pair.reverse()
        samples = np.tile(pair[0].frame(powers, index), 2) * np.exp(
            2j * np.pi * 0.3 * BIN * (-1) ** index * np.arange(8192)
        )
        assert hear_round(pair[1], index, [samples]).loss is None
    assert pair[0].cfo < 50 * BIN


def test_a_restored_modem_goes_on_exactly(rng, tmp_path):
    wave = waveform("tones", 100)
    powers = rng.random(100)
    tone = 0.05 * np.exp(0.9j * np.arange(wave.capture_samples))
    rounds = [
        [each + tone for each in captures(wave, rng, i, (powers, {"offset": 9 * BIN}))]
        for i in range(4)
    ]
    first, second = (Modem(wave, Streams(seed).generator()) for seed in (1, 2))
    for index in range(3):
        hear_round(first, index, rounds[index])
    save_state(tmp_path / "modem.npz", first.state())
    second.restore(load_state(tmp_path / "modem.npz"))
    assert np.array_equal(first.frame(powers, 3, 1), second.frame(powers, 3, 1))
    assert np.array_equal(*(hear_round(modem, 3, rounds[3]).energies for modem in (first, second)))
    assert first.state()["floor"] == second.state()["floor"]
    with pytest.raises(InputError, match="another layout"):
        Modem(waveform("tones")).restore(first.state())


@pytest.mark.parametrize(("name", "counted"), [("tones", 0), ("burst", 1)])
def test_the_floor_counts_a_tone_only_if_the_waveform_cannot_excise_it(name, counted, rng):
    wave = waveform(name)
    power = 1e-3
    tone = np.sqrt(power) * np.exp(2j * np.pi * 0.137 * np.arange(wave.capture_samples))
    floor = noise_floor(wave, (noise(rng, len(tone), power) + tone for _ in range(20)))
    assert floor == pytest.approx(wave.noise_gain * power * (1 + counted), rel=0.03)
    assert noise_floor(wave, [tone[:5]] * 20) is None
