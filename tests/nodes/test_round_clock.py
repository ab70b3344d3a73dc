"""Who follows whom when counts of the rounds differ, on an air that carries nothing but tags."""

import numpy as np
import pytest

from sdr_otac.bench.round_clock import TAG_CYCLE, RoundClock
from sdr_otac.bench.schedule import RoundSchedule, shortest_period_s
from sdr_otac.support.streams import Streams
from sdr_otac.waveforms.burst import Burst, BurstSettings
from sdr_otac.waveforms.tones import Tones, TonesSettings

FIRST = 5000


def settle(rounds_fast, seed, rounds=150):
    """Each radio's error at the end, and its corrections.

    Of several tags on the air a listener reads any one.
    """
    draws = np.random.default_rng(seed)
    clocks = [RoundClock(-fast, 1.0, Streams(0)) for fast in rounds_fast]
    for time_s in FIRST + 0.5 + np.arange(rounds):
        counts = [clock.round_at(time_s) for clock in clocks]
        sends = [
            clock.in_step(count) and draws.random() < 0.5
            for clock, count in zip(clocks, counts, strict=True)
        ]
        tags = [
            clock.tag(count)
            for clock, count, sending in zip(clocks, counts, sends, strict=True)
            if sending
        ]
        for clock, count, sending in zip(clocks, counts, sends, strict=True):
            if tags and not sending:
                clock.hear(count, tags[draws.integers(len(tags))])
    assert all(clock.in_step(clock.round_at(time_s) + 13) for clock in clocks)
    return [clock.round_at(0.5) for clock in clocks], [len(clock.corrections) for clock in clocks]


@pytest.mark.parametrize("fast", [1, -1, 3, -128, 256, -4000, 100_000])
def test_one_radio_follows_a_group_and_does_not_move_it(fast):
    for seed in range(3):
        assert settle([0, 0, 0, 0, fast], seed, 50) == ([0] * 5, [0, 0, 0, 0, 1])


def test_of_two_radios_only_one_moves():
    outcomes = [settle([0, 3], seed, 60) for seed in range(10)]
    assert {(tuple(errors), sum(moves)) for errors, moves in outcomes} == {((0, 0), 1), ((3, 3), 1)}


@pytest.mark.parametrize(
    "rounds_fast", [[0, 0, 0, 2, 2], [0, 0, -7, -7], [0, 1, 2, 3, 4], [0] * 4 + [5] * 4]
)
def test_groups_that_hear_themselves_come_to_one_count(rounds_fast):
    for seed in range(3):
        assert len(set(settle(rounds_fast, seed)[0])) == 1


def test_the_group_that_is_behind_is_the_one_that_follows():
    for ahead, offset in ((5, 5), (-5, 0)):
        clock = RoundClock(0, 1, Streams(0))
        for index in range(FIRST, FIRST + 32):
            clock.hear(index, clock.tag(index + ahead * (index % 2)))
        assert clock.offset == offset


@pytest.mark.parametrize("foreign", ["a stuck sender", "another run"])
def test_frames_that_fit_no_count_move_nobody(foreign):
    clock = RoundClock(0, 1, Streams(0))
    other = RoundClock(0, 1, Streams(1))
    silent = 0
    clock.listen_first(0)
    for index in range(600):
        clock.hear(index, 77 if foreign == "a stuck sender" else other.tag(index))
        silent += not clock.in_step(index + 1)
    assert clock.corrections == []
    assert silent < 16, "it listened first, and then joined"


def test_doubt_silences_until_a_frame_or_an_empty_air_ends_it():
    clock = RoundClock(0, 1, Streams(0))
    for index in range(4):
        assert clock.in_step(index)
        clock.hear(index, clock.tag(index + 9))
    assert [index for index in range(4, 30) if not clock.in_step(index)] == list(range(4, 16))
    clock.hear(5, clock.tag(5))
    assert clock.in_step(6)


def test_a_radio_that_joins_sends_nothing_until_it_knows_the_count():
    clock = RoundClock(0, 1, Streams(0))
    clock.listen_first(100)
    for index in range(100, 132, 4):
        assert not clock.in_step(index)
        clock.hear(index, clock.tag(index - 2))
    assert (clock.offset, clock.in_step(127)) == (-2, True)


def test_every_256_rounds_use_each_tag_once():
    clock = RoundClock(0, 1, Streams(3))
    for first in (0, 256, TAG_CYCLE):
        assert sorted(clock.tag(first + index) for index in range(256)) == list(range(256))


@pytest.mark.parametrize("slots", [18, 400])
def test_the_shortest_period_leaves_time_for_the_latencies_that_it_was_given(slots):
    tones = Tones(TonesSettings(), slots)
    draws = np.random.default_rng(0)
    for start, capture, stop, compute, error in draws.uniform(0, 0.05, (50, 5)) ** draws.choice(
        [1, 3], (50, 5)
    ):
        latencies = {"start_s": start, "capture_s": capture, "stop_s": stop, "compute_s": compute}
        times = RoundSchedule(
            tones, 1e6, shortest_period_s(tones, 1e6, clock_error_s=error, **latencies) + 1e-9
        )
        ready = max(times.stop_at_s + stop + compute - times.interval_s, 0)
        assert ready <= times.send_by_s
        assert ready + start + error <= times.capture_at_s
        assert times.capture_at_s + capture + 8192e-6 + error <= times.stop_at_s


def test_a_long_period_keeps_no_transmitter_on_for_long_and_a_burst_fits_its_interval():
    assert RoundSchedule(Tones(TonesSettings(), 18), 1e6, 600).stop_at_s < 2
    burst = Burst(BurstSettings(), 1000)
    times = RoundSchedule(burst, 1e6)
    assert 0 < times.send_by_s < times.capture_at_s < times.interval_s - burst.capture_samples / 1e6
