"""Which stored noise floor a node works with after an interruption, and what it says of that."""

import pytest

from benchmarks.nodes.virtual_hosts import EPOCH_S
from sdr_otac.nodes.medium import NodeMedium
from tests.bench_medium.rigs import NOISE, make_bench, make_profile
from tests.nodes.network import START_S, Killed, Network, at_round, kill_at, subjects

#: The profile's noise power is too high by this factor.
PROFILE_ERROR = 4
#: A node that is launched then has no time to measure its floor.
JUST_IN_TIME_S = START_S - 0.3


@pytest.fixture
def floors(monkeypatch):
    """The floors that node 0 takes off, as multiples of the true one."""
    taken = []
    assumed_channel = NodeMedium.assumed_channel

    def noting(medium):
        channel = assumed_channel(medium)
        if 0 in medium.nodes:
            true_floor = medium.nodes[0].modem.waveform.noise_gain * NOISE
            taken.append(channel.noise_power[0] / true_floor)
        return channel

    monkeypatch.setattr(NodeMedium, "assumed_channel", noting)
    return taken


def network_with_a_wrong_profile(folder):
    bench = make_bench(radios=2)
    profile = make_profile(bench, noise_power=PROFILE_ERROR * NOISE)
    return Network(bench, folder, "solve", profile, protocol="paper", iterations=40)


@pytest.mark.parametrize(("first_at_s", "measured"), [(0, True), (JUST_IN_TIME_S, False)])
def test_a_node_that_rejoins_keeps_its_floor_and_knows_whether_it_measured_it(
    first_at_s, measured, floors, tmp_path
):
    """The air is no longer empty, so it cannot measure then."""
    network = network_with_a_wrong_profile(tmp_path)
    killed = network.launch(0, at_s=first_at_s, progress=kill_at(15))
    network.launch(0, at_s=at_round(16), hooks=lambda host: floors.clear() or {})
    summary = network.run()[0]
    assert isinstance(killed.exception(), Killed)
    # A floor is the mean of over 10⁴ noise energies, and so deviates by under 1 %.
    assert floors[-1] == pytest.approx(1 if measured else PROFILE_ERROR, rel=0.05)
    assert ("unmeasured noise floor" not in subjects(summary)) == measured


def test_rounds_that_were_run_with_the_profiles_floor_are_still_told_of_after_a_new_start(
    floors, tmp_path
):
    """There is then time to measure, but that does not mend the earlier rounds."""
    network = network_with_a_wrong_profile(tmp_path)
    for radio in range(2):
        network.launch(radio, at_s=JUST_IN_TIME_S, progress=kill_at(15))
        network.launch(radio, at_s=20, start=EPOCH_S + 23, resume=True)
    summary = network.run()[0]
    assert floors[0] == pytest.approx(PROFILE_ERROR)
    assert "unmeasured noise floor" in subjects(summary)
