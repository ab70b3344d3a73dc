"""What a summary says of how a node has fared, against what happened on its virtual host."""

import pytest

import sdr_otac as otac
from benchmarks.nodes.virtual_hosts import EPOCH_S
from sdr_otac.support.notices import Notice
from sdr_otac.support.plugins.members import add_notice
from tests.bench_medium.rigs import make_bench, make_profile
from tests.nodes.network import PERIOD_S, Network, at_round, kill_at, subjects


def test_the_time_on_air_of_timed_frames_is_that_of_their_samples(tmp_path):
    network = Network(make_bench("shared", 2), tmp_path, iterations=6)
    summary = network.run()[0]
    lengths = [len(samples) for name, _, samples in network.hosts.sent if name == "sim0"]
    assert summary["frames_sent"] == len(lengths) > 0
    assert summary["on_air_s"] == pytest.approx(sum(lengths) / network.hosts.bench.rate_hz)


def test_frames_that_overran_into_the_next_capture_are_counted_and_warned_of(tmp_path):
    def slow_to_stop(host):
        def driver(spec, site):
            radio = host.radio(spec, site)
            silence = radio.silence
            radio.silence = lambda: host.sleep(0.8 * PERIOD_S) or silence()
            return radio

        return {"driver": driver}

    network = Network(make_bench(), tmp_path, iterations=8)
    network.launch(0, hooks=slow_to_stop)
    network.hosts.run()
    summary = network.stored_summary(0)
    assert summary["frames_overran"] == summary["frames_sent"] > 0
    assert "missed frames: sim0" in subjects(summary)


def test_rounds_that_pass_while_a_radio_is_reopened_have_that_cause(tmp_path):
    def failing(host):
        def driver(spec, site):
            radios.append(host.radio(spec, site))
            return radios[0]

        def unplug(done, total):
            if done == 2:
                radio = radios[0]
                reopen = radio.open
                radio.close()
                radio.open = lambda: host.sleep(3 * PERIOD_S) or reopen()

        return {"driver": driver, "progress": unplug}

    radios = []
    network = Network(make_bench(radios=2), tmp_path, iterations=16)
    network.launch(0, hooks=failing)
    assert network.run()[0]["skipped_by_cause"].keys() == {"offline"}
    assert "dropped radio: sim0" in subjects(network.merge().summary)


def test_a_node_keeps_its_books_over_an_interruption(tmp_path):
    """It is away for the first 5 rounds, listens for 12, and misses none when it is resumed."""
    network = Network(make_bench(radios=2), tmp_path, scheme="noc", iterations=40)
    network.launch(0, at_s=at_round(5), progress=kill_at(35))
    again = network.launch(0, at_s=20, start=EPOCH_S + 21, resume=True)
    network.hosts.run()
    assert again.result()["skipped_by_cause"] == {"absent": 5 + 12}


def test_nodes_with_different_profiles_are_warned_of(tmp_path):
    bench = make_bench(radios=2)
    network = Network(bench, tmp_path, scheme="noc", iterations=1)
    network.launch(0, profile=make_profile(bench))
    network.run()
    assert "different profiles" in subjects(network.merge().summary)


def test_what_a_radio_has_to_say_reaches_the_summaries(tmp_path):
    def complaining(host):
        def driver(spec, site):
            radio = host.radio(spec, site)
            add_notice(radio, Notice("It often ran out of samples.", "gaps in frames: sim0"))
            return radio

        return {"driver": driver}

    network = Network(make_bench(radios=2), tmp_path, "average", scheme="noc", iterations=1)
    network.launch(0, hooks=complaining)
    assert [subjects(each) for each in network.run()] == [{"gaps in frames: sim0"}, set()]
    assert subjects(network.merge().summary) == {"gaps in frames: sim0"}


def test_a_key_that_was_read_only_before_an_interruption_is_not_called_unused(tmp_path):
    class Early(otac.Problem):
        dimension = 2

        class Settings(otac.Settings):
            once: float = 1.0

        def cost(self, round_index):
            return None

        def truth(self, round_index):
            return [self.settings.once if round_index == 5 else 1.0] * 2

    keys = {"scheme": "noc", "iterations": 16, "early.once": 0.5}
    network = Network(make_bench(radios=2), tmp_path, None, **keys)
    network.launch(0, problem=Early, progress=kill_at(14))
    again = network.launch(0, problem=Early, at_s=10, start=EPOCH_S + 11, resume=True)
    network.hosts.run()
    assert again.result()["warnings"] == []
