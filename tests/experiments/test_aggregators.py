"""The key `aggregator` in runs, in `compute` and in `compare`, with ours and a user's."""

import csv

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.cli.compare import compare as compare_command
from sdr_otac.experiments.comparing.sweeps import compare
from sdr_otac.schemes.aggregators.energy import Energy
from sdr_otac.support import plugins
from tests.bench_medium.rigs import make_bench, make_profile
from tests.experiments.test_runs import stop_at
from tests.method.loop.doubles import name_of
from tests.nodes.network import Network
from tests.support import ROOT, assert_same_numbers

EXAMPLE = f"{ROOT}/examples/own_aggregator.py:Levelled"
OTHERS = [name for name in plugins.installed("aggregators") if name != "energy"]
VALUES = np.array([[1.0, 5.0], [2.0, 6.5], [3.0, 7.0]])
SMALL = {"means": 3, "sweep.snr_db": [0, 10], "sweep.senders": [2], "sweep.antennas": []}


class Server(otac.Scheme):
    """The last agent keeps a running mean of what its uplink gives."""

    def start(self):
        self.uplink = otac.Uplink(self, self.dimension, self.agents - 1, self.channel_uses)
        self.heard = 0

    def frame_slots(self):
        return self.uplink.frame_slots() or [1]

    def exchange(self, states, now):
        mean = self.uplink.mean(states[self.uplink.rows], now)
        if mean is not None:
            self.heard += 1
            states[-1] += (mean - states[-1]) / self.heard

    def warnings(self):
        return self.uplink.warnings()


class Shifted(otac.Aggregator):
    """It has a memory, and needs only energies."""

    class Settings(otac.Settings):
        power: float = 1.0

    def start(self):
        self.slots = self.dimension + 2
        self.scales = []

    def mean(self, values, link):
        powers = np.pad((values + 1) / 2, ((0, 0), (0, 2)))
        powers[:, -1] = 1
        energies = link.energies(self.settings.power * powers, self.channel_uses // self.slots)
        if not link.heard:
            return None
        self.scales.append(energies[-1] - energies[-2])
        return 2 * (energies[:-2] - energies[-2]) / np.mean(self.scales) - 1


class Cable(otac.Medium):
    def exchange(self, frame):
        return otac.Heard(np.tile(frame.powers.sum(axis=0), (len(frame.listeners), 1)))


def subjects(notices):
    return [notice["subject"] for notice in notices]


def computed(keys, function="mean", repeats=20, **options):
    with otac.open_air(overrides=keys, **options) as air:
        return air.compute(VALUES, function, repeats=repeats, value_range=(0.5, 8))


@pytest.mark.parametrize(
    ("scheme", "aggregator"),
    [
        ("aggregate", "inversion"),
        ("aggregate", "goldenbaum"),
        (name_of(Server), "energy"),
        (name_of(Server), name_of(Shifted)),
    ],
)
def test_a_resumed_run_ends_as_an_unbroken_one(scheme, aggregator, tmp_path):
    keys = {"scheme": scheme, "aggregator": aggregator, "iterations": 12, "channel.spread_db": 8}
    keys |= {"dropout.leave_probability": 0.2, "dropout.return_probability": 0.5}
    with pytest.raises(KeyboardInterrupt):
        otac.run("mean", overrides=keys, out=tmp_path, progress=stop_at(5))
    resumed = otac.run("mean", overrides=keys, out=tmp_path, resume=True)
    assert_same_numbers(resumed, otac.run("mean", overrides=keys))


@pytest.mark.parametrize(
    ("scheme", "aggregator"), [(name_of(Server), "energy"), ("aggregate", name_of(Shifted))]
)
def test_nodes_get_a_mean_from_energies(scheme, aggregator, tmp_path):
    keys = {"scheme": scheme, "aggregator": aggregator, "iterations": 24, "mean.dimension": 4}
    network = Network(make_bench("tones", 3), tmp_path, "mean", **keys)
    network.run()
    summary = network.merge().summary
    assert summary["mse"] < 0.01  # answering 0 gives about 0.17
    assert summary["lost_rounds"] == 0


def test_goldenbaum_runs_on_a_bench_by_its_profile():
    bench = make_bench("tones", 4)
    with pytest.raises(otac.InputError, match="add --profile"):
        computed({"aggregator": "goldenbaum"}, bench=bench)
    result = computed({"aggregator": "goldenbaum"}, bench=bench, profile=make_profile(bench))
    assert (abs(result.estimate - result.truth) < 4 * result.scatter).all()
    assert result.scatter.max() < 0.3


@pytest.mark.parametrize(
    ("aggregator", "reason"),
    [("optimal", "is coherent"), (EXAMPLE, "is coherent"), ("digital", "is a model")],
)
def test_a_bench_refuses_what_it_cannot_carry(aggregator, reason):
    bench = make_bench("tones", 4)
    with pytest.raises(otac.InputError, match=reason):
        computed({"aggregator": aggregator}, bench=bench)
    with pytest.raises(otac.InputError, match=reason):
        otac.run("mean", overrides={"aggregator": aggregator}, bench=bench)


@pytest.mark.parametrize("aggregator", ["inversion", "digital"])
def test_a_users_medium_is_not_bypassed(aggregator):
    with pytest.raises(otac.InputError, match="carries only energies"):
        computed({"aggregator": aggregator}, medium=Cable)


@pytest.mark.parametrize("aggregator", [*OTHERS, EXAMPLE, Shifted])
@pytest.mark.parametrize("function", ["sum", "geometric-mean", "majority"])
def test_compute_gives_each_function_and_says_that_it_has_no_standard_error(aggregator, function):
    keys = {"aggregator": aggregator, "channel.snr_db": 30, "frame.symbols_per_slot": 400}
    result = computed(keys, function, repeats=8)
    np.testing.assert_allclose(result.estimate, result.truth, rtol=0.2)
    assert np.isnan(result.standard_error).all()
    assert np.isfinite(result.scatter).all()
    assert "no standard error" in subjects(result.summary["notices"])


def test_the_scatter_is_the_error_of_an_aggregator_with_no_bias():
    keys = {"aggregator": "goldenbaum", "goldenbaum.csi": "mean"}
    with otac.open_air(overrides=keys) as air:
        result = air.compute(np.tile(VALUES, 500), repeats=70, value_range=(0, 8))
    # Over 1,000 independent columns, a mean square has a standard error of 4.5 %.
    assert result.mse / np.mean(result.scatter**2) == pytest.approx(1, abs=0.18)


@pytest.mark.parametrize("repeats", [2, 10, 200])
@pytest.mark.parametrize("aggregator", [*OTHERS, EXAMPLE])
def test_compute_sees_no_bias_on_a_healthy_channel(aggregator, repeats):
    assert computed({"aggregator": aggregator}, repeats=repeats).warnings == []


@pytest.mark.parametrize(
    "keys",
    [
        {"aggregator": "optimal", "channel.phase_error_deg": 60},
        {"aggregator": "goldenbaum", "channel.noise_floor_error_db": 3, "channel.snr_db": 0},
        {"aggregator": Shifted, "channel.spread_db": 15},
    ],
)
def test_compute_warns_of_a_bias_that_the_scatter_hides(keys):
    result = computed(keys, repeats=100)
    assert abs(result.estimate - result.truth).max() > 5 * result.scatter.max()
    assert "biased" in subjects(result.summary["notices"])


def test_a_subclass_of_energy_is_used_as_given():
    class Raised(Energy):
        def mean(self, values, link):
            return super().mean(values, link) + 0.4

    result = computed({"aggregator": Raised})
    assert (abs(result.estimate - 0.4 * 3.75 - result.truth) < 4 * result.scatter).all()


def test_an_estimate_that_never_crossed_the_channel_is_named():
    class Peeking(otac.Aggregator):
        def mean(self, values, link):
            return values.mean(axis=0)

    assert "nothing sent" in subjects(computed({"aggregator": Peeking}).summary["notices"])


def test_the_books_and_the_terms_are_in_the_result(tmp_path):
    keys = {"aggregator": "inversion", "inversion.power_limit": "mean"}
    result = computed(keys | {"channel.coherence_rounds": 1})
    assert (result.pilot_uses, result.channel_uses) == (20 * 3, 20 * (3 + 2 * 100))
    assert (result.aggregator, result.power_limit, result.warnings) == ("inversion", "mean", [])
    assert {"given: CSI", "given: mean power limit"} < set(subjects(result.summary["notices"]))
    result.save(tmp_path)
    assert (tmp_path / "estimate.png").exists()


@pytest.mark.parametrize(
    ("aggregator", "key", "value"),
    [
        ("energy", "channel.phase_error_deg", 5),
        ("energy", "channel.csi_error_db", -5),
        ("energy", "inversion.threshold_db", 3),
        ("energy", "energy.even_out", "off"),
        ("goldenbaum", "channel.phase_error_deg", 5),
        ("digital", "channel.csi_error_db", -5),
        ("optimal", "channel.fidelity", "symbol"),
        ("optimal", "protocol", "paper"),
        ("optimal", "TABLE.even_out", "off"),
        ("optimal", "TABLE.level", "weakest"),
        ("perfect", "channel.snr_db", 3),
    ],
)
def test_a_key_that_the_aggregator_does_not_use_warns(aggregator, key, value):
    keys = {"aggregator": aggregator, key.replace("TABLE", "compute"): value}
    found = subjects(computed(keys, repeats=2).summary["notices"])
    assert f"unused keys: {key.replace('TABLE', 'compute')}" in found
    keys = {"aggregator": aggregator, key.replace("TABLE", "aggregate"): value, "iterations": 2}
    found = subjects(otac.run("mean", overrides=keys).summary["notices"])
    assert f"unused keys: {key.replace('TABLE', 'aggregate')}" in found


def test_used_keys_do_not_warn_and_an_unused_aggregator_does():
    keys = {"aggregator": EXAMPLE, "levelled.share": 0.3, "channel.csi_error_db": -20}
    keys |= {"channel.phase_error_deg": 5, "channel.coherence_rounds": 1}
    assert computed(keys).warnings == []
    summary = otac.run("mean", overrides=keys | {"iterations": 2}).summary
    assert [each for each in subjects(summary["notices"]) if "unused" in each] == []
    summary = otac.run("solve", overrides={"aggregator": "optimal", "iterations": 2}).summary
    assert "unused keys: aggregator" in subjects(summary["notices"])


@pytest.mark.parametrize(
    "keys",
    [
        {"aggregator": "optimal", "channel.snr_db": -70},
        {"aggregator": "inversion", "inversion.threshold_db": 60},
        {"aggregator": name_of(Shifted), "channel.snr_db": -70},
    ],
)
def test_only_noise_is_a_failure(keys):
    with pytest.raises(otac.RunError, match="Nothing was heard"):
        computed(keys, repeats=100)
    with pytest.raises(otac.RunError, match="Nothing was heard"):
        otac.run("mean", overrides=keys)


def test_powers_above_the_peak_are_named():
    result = computed({"aggregator": Shifted, "shifted.power": 2.0})
    assert "powers above the peak" in subjects(result.summary["notices"])


@pytest.mark.parametrize(
    ("answer", "error", "message"),
    [(np.zeros(3), otac.InputError, "shape"), (np.full(2, np.nan), otac.RunError, "NaN")],
)
def test_an_estimate_that_cannot_be_used_is_refused(answer, error, message):
    class Wrong(otac.Aggregator):
        def mean(self, values, link):
            return answer

    with pytest.raises(error, match=message):
        computed({"aggregator": Wrong})


def test_compare_draws_a_users_aggregator_beside_ours(tmp_path, capsys):
    assignments = [f"{key}={value}" for key, value in SMALL.items()]
    assignments += ["sweep.phase_error_deg=[0, 90]", "levelled.share=0.3"]
    compare_command([EXAMPLE], assignments, tmp_path)
    printed = capsys.readouterr()
    assert printed.err == ""
    assert "levelled.share = 0.3" in printed.out
    assert f"add up to {20 / 64:.3g} more" in printed.out
    assert {path.name for path in tmp_path.glob("mse.*")} == {"mse.csv", "mse.png", "mse.pdf"}
    rows = list(csv.DictReader((tmp_path / "mse.csv").read_text().splitlines()))
    assert {row["aggregator"] for row in rows} == {"energy", "Levelled", *OTHERS}
    of_user = [row for row in rows if row["aggregator"] == "Levelled"]
    assert {row["given"] for row in of_user} == {"CSI"}
    aligned, turned = (float(row["mse"]) for row in of_user if row["axis"] == "phase_error_deg")
    assert turned > 5 * aligned
    with pytest.raises(otac.InputError, match="will not be overwritten"):
        compare_command([], assignments, tmp_path)


def test_compare_warns_of_keys_without_effect():
    keys = SMALL | {"aggregators": ["digital"], "channel.csi_error_db": -5}
    found = [notice.subject for notice in compare(keys | {"inversion.threshold_db": 0}).notices]
    assert {"unused keys: channel.csi_error_db", "unused keys: inversion.threshold_db"} < set(found)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"aggregators": ["optimum"]}, "optimal"),
        ({"aggregators": ["energy", "energy"]}, "a name of its own"),
        ({"sweep.antennas": [0]}, "sweep.antennas = 0"),
        ({"channel.gains": [[0, 1], [1, 0]]}, "fixes the number of senders"),
        ({"dimension": 10**12}, "memory"),
        ({"sender": 3}, "senders"),
    ],
)
def test_compare_refuses_before_it_runs(keys, message):
    with pytest.raises(otac.InputError, match=message):
        compare(keys)


def test_values_near_the_centre_of_their_range_are_no_failure():
    with otac.open_air(overrides={"aggregator": "inversion"}) as air:
        result = air.compute([[20.01], [19.99], [20.02]], value_range=(0, 40))
    assert result.warnings == []
    assert abs(result.estimate - result.truth) < 4 * result.scatter
