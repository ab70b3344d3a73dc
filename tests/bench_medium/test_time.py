"""The shared clock and the beacon, against the simulated air's true time."""

import numpy as np
import pytest

from sdr_otac.bench.beacon import Track
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.base import Capture
from tests.bench_medium.rigs import make_bench, make_profile, open_rig


def spread_samples(rig, senders):
    """How far apart the senders of one round start, on the air's clock."""
    starts = {}
    for agent in senders:
        radio = rig.radios[agent]

        def note(real, samples, tick, radio=radio):
            starts[radio.name] = radio.port.time_of(tick) - radio.port.hidden.timing_offset_s
            return real(samples, tick)

        radio.hooks["send_at"] = note
    assert rig.round(senders).lost == {}
    return np.ptp(list(starts.values())) * rig.air.rate_hz


def delayed(count, samples):
    """Hooks that make each receiver's filters take so many samples."""
    return {
        agent: {"arm_capture": lambda real, size, tick: real(size, tick - samples)}
        for agent in range(count)
    }


def test_a_track_follows_a_line_at_ticks_that_no_float_holds():
    origin = 2**60 + 1
    track = Track(0, origin, 5)
    for time in range(200_000, 1_000_001, 200_000):
        track.add(origin + time, 5 + round(time * (1 + 40e-6)))
    assert track.tick(origin + 2_000_000) == 5 + 2_000_080
    assert track.time(5 + 2_000_080) == origin + 2_000_000


@pytest.mark.parametrize("clock_ppm", [25, 200])
def test_the_beacon_keeps_drifting_clocks_within_the_guard(clock_ppm):
    """Left alone, these clocks would part by 100 samples or more."""
    flaws = {"air__clock_ppm": clock_ppm, "air__carrier_ppm": 25, "air__timing_offset_samples": 40}
    with open_rig(make_bench("beacon", 4, air__link_snr_db=15, **flaws)) as rig:
        spreads = [spread_samples(rig, (0, 1, 3)) for _ in range(150)]
        assert rig.air.time_s > 2
    assert max(spreads[5:]) < 6
    assert max(spreads) < 24


def test_the_beacon_measures_the_delay_of_the_filters():
    with open_rig(
        make_bench("beacon", 4, radios__3__receive_only=True), hooks=delayed(4, 150)
    ) as rig:
        assert max(spread_samples(rig, (0, 1)) for _ in range(20)) < 4


def test_the_beacon_is_passed_on_to_a_radio_that_does_not_hear_the_leader():
    links_db = [[0, 0, -90, 0], [0, 0, 0, 0], [-90, 0, 0, 0], [0, 0, 0, 0]]
    with open_rig(make_bench("beacon", 4, air__links_db=links_db, air__clock_ppm=25)) as rig:
        assert max(spread_samples(rig, (0, 2)) for _ in range(30)) < 6


def test_a_leader_that_nobody_hears_is_replaced():
    links_db = [[0, -90, -90], [-90, 0, 0], [-90, 0, 0]]
    with open_rig(make_bench("beacon", air__links_db=links_db)) as rig:
        rig.round((1,))
        for _ in range(20):
            rig.good_round((1,), lost={0: Loss.NO_SYNC})


def test_a_radio_that_hears_no_more_beacons_falls_silent_after_five_intervals():
    def deaf(real):
        return Capture(0 * real().samples)

    with open_rig(make_bench("beacon", burst__beacon_interval_s=0.05)) as rig:
        for _ in range(12):
            rig.good_round()
        rig.radios[2].hooks["finish_capture"] = deaf
        deaf_since_s = rig.air.time_s
        while rig.air.time_s < deaf_since_s + 0.1:
            rig.good_round((2,))
        rig.air.advance(0.3)
        rig.radios[2].calls.clear()
        rig.good_round((2,), lost={0: Loss.NO_SYNC, 1: Loss.NO_SYNC})
        assert "send_at" not in rig.radios[2].calls


def test_a_clock_that_jumps_is_found_again_and_a_long_pause_does_no_harm():
    with open_rig(make_bench("beacon", air__clock_ppm=25)) as rig:
        for _ in range(20):
            rig.good_round()
        rig.radios[1].port.set_clock(500.0)
        losses = [rig.round().lost for _ in range(20)]
        assert list(losses[0]) == [1]
        assert losses[-1] == {}
        rig.air.advance(100)
        rig.good_round()


def test_a_shared_clock_takes_its_offsets_and_delay_from_the_profile():
    bench = make_bench("shared", air__timing_offset_samples=60)
    with open_rig(bench, hooks=delayed(3, 300)) as rig:
        assert len(rig.round().lost) == 2
        offsets = [radio.port.hidden.timing_offset_s * bench.rate_hz for radio in rig.radios]
    profile = make_profile(bench, latency_samples=300)
    radios = [
        entry.model_copy(update={"timing_offset_samples": offset})
        for entry, offset in zip(profile.radios, offsets, strict=True)
    ]
    with open_rig(
        bench, profile.model_copy(update={"radios": radios}), hooks=delayed(3, 300)
    ) as rig:
        assert spread_samples(rig, (0, 1)) <= 1
