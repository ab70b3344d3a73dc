"""The table of impairments says "holds" only of what it has seen to hold."""

import numpy as np
import pytest

from benchmarks.links import impairments
from benchmarks.links.impairments import Case, Harm, Size

SIZE = Size(8, 30, (4,), 2e-3)


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(impairments, "SIZES", (SIZE,))
    monkeypatch.setattr(impairments, "WAVEFORMS", ("tones",))
    calibrate = impairments.calibrate_bench
    monkeypatch.setattr(
        impairments, "calibrate_bench", lambda *given, **named: calibrate(*given, **named, passes=2)
    )


def test_a_row_holds_up_to_the_first_level_that_breaks(monkeypatch):
    monkeypatch.setitem(impairments.LADDERS, "drop_probability", (0.5, 0.0))
    rows = [line for line in impairments.lines(["drop_probability"]) if line.startswith("| `drop")]
    costs, limits = ([cell.strip() for cell in row.strip("|\n").split("|")] for row in rows)
    assert (costs[1], costs[-1]) == ("0.01", "holds")
    assert limits[2] == "0.01"
    assert limits[3].startswith("0.5: ")
    assert "% lost" in limits[3]


def test_a_radio_that_nobody_hears_breaks_a_case():
    links_db = tuple((-200,) + (0,) * 4 for _ in range(5))
    assert (
        impairments.fault(Case("sim-clean", "links_db", links_db), "tones")
        == "calibration finds a problem"
    )


def test_the_paper_is_not_charged_for_a_tone_that_the_waveform_excises():
    case = Case("sim-clean", "interference.tone_db", 0)
    assert impairments.harm(case, "tones", "paper", Size(8, 40, (4,), 1e-3)).mse < 3e-3


def test_a_bias_under_the_noise_is_found_and_noise_is_no_bias():
    noise = np.random.default_rng(0).normal(0, 0.06, (1, 650))
    scatter = np.full((1, 650), 0.06)
    size = Size(650, 10, (), 1e-2)
    sound = Harm.of(noise, scatter, 0, 81)
    biased = Harm.of(noise + 0.045, scatter, 0, 81)
    assert (sound.fault(size), sound.cells()[1][0]) == (None, "<")
    assert biased.fault(size).startswith("bias")
    assert float(biased.cells()[1]) == pytest.approx(0.045, abs=0.008)
    assert Harm.of(noise, scatter * np.nan, 0, 81).fault(size) is not None
