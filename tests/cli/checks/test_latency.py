"""The doctor's latencies, against delays that are put into the radio, and its period, against the
node's timetable.
"""

import re
import time

import numpy as np
import pytest

from sdr_otac.bench.schedule import RoundSchedule, Timetable
from sdr_otac.bench.settings import load_bench
from sdr_otac.cli.checks import latency
from sdr_otac.cli.checks.hosts import check_pps_phase
from sdr_otac.cli.checks.latency import Latencies, judge_period, measure_latencies
from sdr_otac.cli.checks.radios import check_radios
from sdr_otac.radios.base import Tuning
from sim_backend.emulators.pluto.device import Pluto
from tests.radios.devices.support import bench_of, opened
from tests.sim_backend.emulators.patience import patient  # noqa: F401 (a fixture)


def safe_s(finding):
    return float(re.search(r"round_period_s is ([\d.]+),", finding.text)[1])


@pytest.mark.parametrize(
    ("step", "slowed"), [("push", "start_s"), ("refill", "capture_s"), ("close_buffer", "stop_s")]
)
def test_a_slow_step_of_a_pluto_shows_in_its_own_figure(step, slowed, monkeypatch):
    monkeypatch.setattr(latency, "_TRIES", 1)
    real = getattr(Pluto, step)
    with opened("pluto") as (emulator, radio):
        monkeypatch.setattr(Pluto, step, lambda *a, **k: (time.sleep(0.2), real(*a, **k))[1])
        emulator.radiated("a")
        began = time.perf_counter()
        assert (
            0.2
            <= getattr(measure_latencies(radio, emulator.bench, 18), slowed)
            < time.perf_counter() - began
        )
        assert emulator.radiated("a") == []


def test_a_streaming_radio_is_allowed_the_time_to_settle_and_to_empty_its_queue():
    with opened("untimed") as (emulator, radio):
        start_s, stop_s = radio.time_sending(2048)
        assert start_s >= 0.05 and stop_s == pytest.approx(start_s + 0.02)
        assert emulator.radiated("a") == []


@pytest.mark.parametrize("seed", range(20))
def test_at_the_safe_period_every_step_fits_the_timetable(seed):
    generator = np.random.default_rng(seed)
    radios = {name: Latencies(*10 ** generator.uniform(-3, -1, 3)) for name in "ab"}
    compute_s, clock_s = 10 ** generator.uniform(-4, -1, 2)
    bench = load_bench("sim-clean")
    slots = int(generator.choice([18, 500]))
    waveform = latency.waveform_of(bench, slots)
    times = RoundSchedule(
        waveform, 1e6, safe_s(judge_period(bench, slots, radios, compute_s, clock_s))
    )
    samples_s = waveform.capture_samples / 1e6
    for sender in radios.values():
        # After the frame before.
        free_s = max(times.stop_at_s + sender.stop_s + compute_s - times.interval_s, 0)
        assert free_s <= times.send_by_s and free_s + sender.start_s + clock_s <= times.capture_at_s
        assert times.stop_at_s + sender.stop_s + clock_s <= times.interval_s + times.capture_at_s
    for listener in radios.values():
        assert times.capture_at_s + listener.capture_s + samples_s + clock_s <= times.stop_at_s


@pytest.mark.parametrize(
    ("period_s", "level", "words"),
    [
        (None, "ok", "the default is 0.1"),
        (0.5, "ok", "own step."),
        (0.2, "note", "may miss"),
        (0.05, "problem", "will"),
    ],
)
def test_the_benchs_own_period_is_judged(period_s, level, words):
    bench = load_bench("sim-clean", {} if period_s is None else {"round_period_s": period_s})
    finding = judge_period(bench, 18, {"a": Latencies(0.05, 0.01, 0.04)}, 0.0, 0.0)
    samples_s = latency.waveform_of(bench, 18).capture_samples / 1e6
    assert 0 <= safe_s(finding) - (1.5 * 0.09 / 0.45 + samples_s) < 0.01
    assert finding.level == level and words in finding.text


def test_the_period_is_named_only_if_every_radio_was_timed():
    bench = bench_of("pluto", "receiver")
    assert [each.subject for each in check_radios(bench)].count("Rounds") == 1
    assert "Rounds" not in [
        each.subject for each in check_radios(load_bench(bench, {"radios.0.rx_gain_db": 99}))
    ]
    assert "Rounds" not in [each.subject for each in check_radios(load_bench("sim-clean"))]


@pytest.mark.parametrize(("phase_s", "notes"), [(0.0, 0), (0.3, 0), (0.5, 1), (0.55, 1), (0.8, 0)])
def test_a_pps_half_way_between_the_hosts_seconds_is_noted(phase_s, notes, monkeypatch):
    class Clock:
        name = "a"
        tuning = Tuning(915e6, 1e6, 0, 0)

        def now(self):
            return round((12.25 - phase_s) * 1e6)

    monkeypatch.setattr(time, "time", lambda: 1_700_000_000.25)
    assert len(check_pps_phase(Clock())) == notes


def test_the_safe_period_has_room_for_every_exchange_and_for_the_step():
    bench = load_bench("sim-clean", {"step_time_s": 3})
    radios = {"left": latency.Latencies(start_s=0.01, capture_s=0.002, stop_s=0.005)}
    finding = judge_period(bench, [3000, 18], radios, 0.001, 0.0)
    assert "3,000 + 18 slots" in finding.text
    waveforms = [latency.waveform_of(bench, slots) for slots in (3000, 18)]
    timetable = Timetable(waveforms, 1e6, safe_s(finding), bench.step_time_s)
    # The period is rounded up to two digits.
    assert 1 <= timetable.capture_at_s / (latency.MARGIN * 0.016) < 1.1
