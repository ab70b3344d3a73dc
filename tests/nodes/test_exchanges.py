"""Rounds of several exchanges on nodes, in virtual time, against the bench on one host."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sdr_otac as otac
from benchmarks.nodes.virtual_hosts import EPOCH_S
from sdr_otac.bench.round_clock import RoundClock
from sdr_otac.bench.schedule import RoundSchedule, Timetable
from sdr_otac.nodes.folder import saved_round
from sdr_otac.support.errors import InputError
from sdr_otac.support.streams import Streams
from sdr_otac.waveforms.burst import Burst, BurstSettings
from sdr_otac.waveforms.tones import Tones, TonesSettings
from tests.bench_medium.rigs import NOISE, make_bench, make_profile
from tests.method.loop.doubles import name_of
from tests.nodes.network import START_S, UP_AND_DOWN, Killed, Network, kill_at, subjects

#: Of a round of two short frames.
PERIOD_S = 0.2


def up_and_down(bench, folder, **keys):
    keys = {"scheme": UP_AND_DOWN, "average.dimension": 4, **keys}
    return Network(bench, folder, "average", **keys)


@pytest.mark.parametrize("mode", ["tones", "shared"])
def test_nodes_take_the_steps_that_one_host_takes(mode, tmp_path):
    """The downlink needs more frames than the uplink, or longer ones.

    Only the noise differs. At 50 dB it is 0.3 % of a slot's amplitude.
    """
    bench = make_bench(mode, 2, air__link_snr_db=50, air__noise_dbfs=-72)
    keys = {"scheme": UP_AND_DOWN, "average.dimension": 60, "iterations": 6}
    network = Network(bench, tmp_path, "average", **keys)
    network.run(errors_s=[0.01, -0.01])
    merged = network.merge()
    central = otac.run("average", bench=bench, overrides=keys)
    alone = otac.run("average", bench=bench, overrides=keys | {"scheme": "noc"})
    moved = np.linalg.norm(alone.states - central.states)
    assert np.linalg.norm(merged.states - central.states) < 0.02 * moved
    for name in ("channel_uses", "listens"):
        assert merged.summary[name] == central.summary[name]
    assert merged.summary["lost_rounds"] == 0
    assert merged.summary["warnings"] == central.summary["warnings"]


@pytest.mark.parametrize("mode", ["tones", "shared"])
def test_a_late_node_and_a_resumed_one_join_and_count_all_frames(mode, tmp_path):
    bench = make_bench(mode, 3)
    network = up_and_down(bench, tmp_path, iterations=20)
    network.launch(1, at_s=START_S + 3.5 * PERIOD_S)
    killed = network.launch(2, progress=kill_at(6))
    saved = []

    def read_checkpoint(host):
        saved.append(saved_round(tmp_path / "sim2"))
        return {}

    network.launch(2, at_s=START_S + 10.5 * PERIOD_S, hooks=read_checkpoint)
    server, late, resumed = network.run()
    assert isinstance(killed.exception(), Killed)
    # Each listens to one round, whose downlink confirms its count.
    assert late["skipped_by_cause"] == {"absent": 5}
    assert resumed["skipped_by_cause"] == {"absent": 12 - saved[0]}
    assert server["channel_uses"] == late["channel_uses"] == resumed["channel_uses"]
    assert late["lost_rounds"] == resumed["lost_rounds"] == 0


@pytest.mark.parametrize(("wrong", "rounds_fast"), [(0, 3), (0, -3), (2, 3), (2, -3)])
def test_a_server_or_a_client_whose_clock_is_whole_rounds_off_finds_the_others(
    wrong, rounds_fast, tmp_path
):
    network = up_and_down(make_bench(radios=3), tmp_path, iterations=36)
    heard = {}

    def hooks_of(radio):
        def status(status):
            heard.setdefault(radio, []).append(status.radios[0].heard)

        return lambda host: {"status": status}

    for radio in range(3):
        error_s = rounds_fast * PERIOD_S * (radio == wrong)
        network.launch(radio, error_s=error_s, hooks=hooks_of(radio))
    summaries = network.run()
    corrections = [each["by_rounds"] for node in summaries for each in node["clock_corrections"]]
    assert {abs(change) for change in corrections} == {3}
    for counts in heard.values():
        assert counts[-1] - counts[-6] == 5


def test_the_exchanges_of_one_round_are_one_piece_of_evidence_for_a_count():
    right, slow = RoundClock(0, 1, Streams(1)), RoundClock(0, 1, Streams(1))
    for _ in range(8):
        slow.hear(5, right.tag(8))
    assert (slow.offset, slow.in_step(6), slow.foreign_frames) == (0, True, 1)


def test_each_width_has_its_own_stored_floor_which_a_resumed_node_keeps(tmp_path):
    floors = {}

    class Floors(otac.Scheme):
        def frame_slots(self):
            return [4, 400]

        def exchange(self, states, now):
            for sender, slots in enumerate(self.frame_slots()):
                self.carry_frame(np.ones(slots), now, [sender])
                true = self.medium.waveform_for(slots).noise_gain * NOISE
                floor = self.assumed_channel().noise_power[0] / true
                floors.setdefault((self.own[0], slots), set()).add(floor)

    bench = make_bench("shared", 2, round_period_s=PERIOD_S)  # whose floors differ by 40 %
    profile = make_profile(bench, noise_power=3 * NOISE)
    network = Network(bench, tmp_path, "average", profile, scheme=name_of(Floors), iterations=8)
    network.launch(0, progress=kill_at(3))
    network.launch(0, at_s=START_S + 3.5 * PERIOD_S)
    for summary in network.run():
        assert not any("noise floor" in text for text in summary["warnings"])
    assert len(floors) == 4
    # Each is a mean over half a million samples, which scatters by about 0.3 %.
    for (floor,) in floors.values():
        assert floor == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("carried", "message"),
    [
        ([3, 5, 5], "2 exchanges, and this scheme makes more"),
        ([5, 3], r"3 \+ 5 slots, and this scheme's frame 1 has 5"),
        ([3], r"3 \+ 5 slots, and this scheme carried only 3\. .* frame_slots"),
    ],
)
def test_other_exchanges_than_those_declared_are_refused(carried, message, tmp_path):
    class Other(otac.Scheme):
        def frame_slots(self):
            return [3, 5]

        def exchange(self, states, now):
            for slots in carried:
                self.carry_frame(np.ones(slots), now, [0])

    network = Network(make_bench(radios=2), tmp_path, scheme=name_of(Other), iterations=3)
    nodes = [network.launch(radio) for radio in range(2)]
    network.hosts.run()
    for node in nodes:
        with pytest.raises(InputError, match=message):
            node.result()
    assert not network.hosts.air.radiating()


@pytest.mark.parametrize(("step_time_s", "is_missed"), [(None, True), (0.5, False)])
def test_step_time_s_leaves_room_for_a_slow_step(step_time_s, is_missed, tmp_path):
    keys = {"step_time_s": step_time_s} if step_time_s else {"round_period_s": PERIOD_S + 0.5}
    network = up_and_down(make_bench(radios=2, **keys), tmp_path, iterations=5)
    network.launch(1, hooks=lambda host: {"progress": lambda done, total: host.sleep(0.5)})
    slow = network.run()[1]
    assert slow["round_period_s"] == pytest.approx(PERIOD_S + 0.5)
    assert slow["start_unix_s"] == EPOCH_S + START_S
    assert (slow["skipped_rounds"] > 0) == is_missed
    assert any("step_time_s" in text for text in slow["warnings"]) == is_missed


@pytest.mark.parametrize("step_time_s", [None, 0.3])
def test_a_listener_whose_step_runs_into_a_wide_exchange_says_so(step_time_s, tmp_path):
    """Its other frames make up for those that it missed, so no reception is lost."""

    def stepping(host, seconds):
        class Slow(otac.Problem):
            dimension = 600

            def cost(self, round_index):
                host.sleep(seconds * (host.time() > EPOCH_S + START_S))

        return {"problem": Slow}

    bench = make_bench(radios=2, **({"step_time_s": step_time_s} if step_time_s else {}))
    network = Network(bench, tmp_path, None, scheme=UP_AND_DOWN, iterations=3)
    network.launch(0, hooks=lambda host: stepping(host, 0.3))
    network.launch(1, hooks=lambda host: stepping(host, 0))
    server = network.run()[0]
    assert server["skipped_rounds"] == server["lost_rounds"] == 0
    assert ("late captures: sim0" in subjects(server)) == (step_time_s is None)
    assert any("step_time_s" in text for text in server["warnings"]) == (step_time_s is None)


def test_with_long_rounds_a_node_that_hears_nobody_joins_after_two(tmp_path):
    network = up_and_down(make_bench(radios=2, round_period_s=40), tmp_path, iterations=6)
    for radio in range(2):
        network.launch(radio, at_s=START_S + 20)
    assert [node["skipped_by_cause"] for node in network.run()] == [{"absent": 1 + 2}] * 2


def test_nobody_is_on_the_air_when_the_next_exchange_or_the_step_begins(tmp_path):
    network = up_and_down(make_bench(radios=3, step_time_s=0.1), tmp_path, iterations=3)
    radiating = []

    def watch(host):
        for tenth in range(9):
            for offset_s in (0.05, 0.099):
                host.sleep(EPOCH_S + START_S + tenth / 10 + offset_s - host.time())
                radiating.append(len(network.hosts.air.radiating()))

    network.hosts.launch(watch)
    network.run()
    assert radiating == 3 * [2, 0, 1, 0, 0, 0]


def piloted(bench, profile, folder):
    keys = {"aggregate.even_out": "pilot", "iterations": 12}
    return Network(bench, folder, "mean", profile, **keys), keys


def test_pilots_even_out_a_link_that_has_changed_as_on_one_host(tmp_path):
    bench = make_bench(radios=3)
    profile = make_profile(bench)
    stale = np.array(profile.link_gain)
    stale[0, 2] = stale[2, 0] = stale[0, 2] / 4
    profile = profile.model_copy(update={"link_gain": stale.tolist()})
    network, keys = piloted(bench, profile, tmp_path)
    network.run()
    merged = network.merge().summary
    central, unaware = (
        otac.run("mean", bench=bench, profile=profile, overrides=keys | {"aggregate.even_out": how})
        for how in ("pilot", "profile")
    )
    assert merged["mse"] < 3 * central.summary["mse"] < 0.1 * unaware.summary["mse"]
    assert merged["channel_uses"] == central.summary["channel_uses"]
    assert merged["warnings"] == central.summary["warnings"] == []


def test_a_sender_that_misses_the_pilots_says_so_on_its_own_node(tmp_path):
    def often_deaf(host):
        def driver(spec, site):
            radio = host.radio(spec, site)
            capture = radio.capture
            deaf_from_s = EPOCH_S + START_S + 3 * PERIOD_S
            radio.capture = lambda count: capture(count if host.time() < deaf_from_s else 1)
            return radio

        return {"driver": driver}

    bench = make_bench(radios=3)
    network, _ = piloted(bench, make_profile(bench), tmp_path)
    network.launch(1, hooks=often_deaf)
    assert ["missed pilots" in subjects(node) for node in network.run()] == [False, True, False]
    assert "missed pilots" in subjects(network.merge().summary)


def make_waveform(is_cyclic, slots):
    return Tones(TonesSettings(), slots) if is_cyclic else Burst(BurstSettings(), slots)


@settings(max_examples=40, derandomize=True, database=None, deadline=None)
@given(
    is_cyclic=st.booleans(),
    widths=st.lists(st.sampled_from([1, 18, 200, 3000]), min_size=1, max_size=4),
    stretch=st.floats(0.4, 100),
    step_s=st.floats(0, 5),
)
def test_a_frame_is_off_the_air_before_the_next_interval_and_the_step(
    is_cyclic, widths, stretch, step_s
):
    waveforms = [make_waveform(is_cyclic, slots) for slots in widths]
    period_s = stretch * Timetable(waveforms, 1e6).period_s + step_s
    timetable = Timetable(waveforms, 1e6, period_s, step_s)
    free_from_s = -1e-9
    for exchange, waveform in enumerate(waveforms):
        times = timetable.exchanges[exchange]
        assert times.capture_at_s == pytest.approx(timetable.capture_at_s)
        assert times.capture_at_s + waveform.capture_samples / 1e6 < times.stop_at_s
        for part in range(waveform.parts):
            assert timetable.begin_s(exchange, part) > free_from_s
            free_from_s = timetable.begin_s(exchange, part) + times.stop_at_s
    assert free_from_s < period_s - step_s


@pytest.mark.parametrize("period_s", [None, 7.0])
@pytest.mark.parametrize("is_cyclic", [True, False])
def test_one_exchange_takes_the_whole_period(is_cyclic, period_s):
    waveform = make_waveform(is_cyclic, 3000)
    timetable = Timetable([waveform], 1e6, period_s)
    whole = RoundSchedule(waveform, 1e6, period_s)
    assert timetable.period_s == whole.period_s
    assert vars(timetable.exchanges[0]) == pytest.approx(vars(whole), rel=1e-12)


def test_a_period_that_the_step_and_the_frames_fill_is_refused():
    waveforms = [make_waveform(True, 18), make_waveform(True, 4)]
    with pytest.raises(InputError, match=r"18 \+ 4 slots .* 0.0164 s, and step_time_s takes 0.99"):
        Timetable(waveforms, 1e6, 1.0, 0.99)
