"""`open_air` and `sdr-otac compute` on simulated radios."""

import csv
import json

import numpy as np
import pytest
from typer.testing import CliRunner

import sdr_otac as otac
from examples import sum_on_a_bench
from sdr_otac.bench.profile import load_profile
from sdr_otac.bench.settings import load_bench
from sdr_otac.cli.main import build_app
from sdr_otac.radios.base import Radio
from sdr_otac.support.notices import Notice
from sdr_otac.support.plugins.members import add_notice
from sim_backend.air.port import Port
from tests.bench_medium.rigs import make_bench, make_profile, rigging
from tests.montecarlo import assert_mean
from tests.nodes.network import Network
from tests.support import ROOT, cli

PROFILE = ROOT / "tests/released/0.1.0/profiles/sim-impaired.toml"
VALUES = np.random.default_rng(0).uniform(-1, 1, (4, 8))


def command(*words):
    return CliRunner().invoke(build_app(), ["compute", *map(str, words)], catch_exceptions=False)


def test_the_mean_of_four_vectors_on_impaired_radios(tmp_path):
    np.savetxt(tmp_path / "values.csv", VALUES, delimiter=",")
    words = [
        "values.csv",
        "--repeats",
        200,
        "--bench",
        "sim-impaired",
        "--profile",
        PROFILE,
        "--json",
    ]
    printed = json.loads(cli("compute", *words, cwd=tmp_path).stdout)
    assert printed["truth"] == pytest.approx(VALUES.mean(axis=0))
    assert printed["mse"] == pytest.approx(
        np.mean((printed["estimate"] - VALUES.mean(axis=0)) ** 2)
    )
    assert printed["mse"] < 2e-4
    assert (printed["listener"], printed["weighted"], printed["warnings"]) == ("sim4", False, [])
    (folder,) = (tmp_path / "runs").iterdir()
    assert json.loads((folder / "summary.json").read_text()) == printed
    rows = csv.DictReader((folder / "estimate.csv").read_text().splitlines())
    assert [float(row["estimate"]) for row in rows] == printed["estimate"]
    assert (folder / "estimate.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("waveform", ["tones", "burst"])
def test_the_standard_error_is_honest_on_impaired_radios(waveform):
    rng = np.random.default_rng(1)
    with otac.open_air("sim-impaired", PROFILE, overrides={"bench.waveform": waveform}) as air:
        results = [
            air.compute(rng.uniform(-1, 1, (4, 12)), listener=k % 5, repeats=25) for k in range(15)
        ]
    scores = np.array([(each.estimate - each.truth) / each.standard_error for each in results])
    assert_mean(np.mean(scores**2, axis=1), 1, resolution=0.9)
    assert np.mean(np.abs(scores) < 2.06) >= 0.9


def test_without_a_profile_the_sum_is_weighted_by_the_true_links():
    links_db = np.zeros((5, 5))
    links_db[4, :4] = 3, 0, -3, -6
    weights = 10 ** (links_db[4, :4] / 10) / np.mean(10 ** (links_db[4, :4] / 10))
    with otac.open_air("sim-clean", overrides={"bench.air.links_db": links_db.tolist()}) as air:
        result = air.compute(VALUES, "sum")
        fed_back = air.compute(VALUES, "sum", even_out="feedback")
    assert result.weighted
    assert "weighted" in result.warnings[0]
    assert "--profile" in result.warnings[0]
    assert result.weights == pytest.approx(weights, abs=0.05)
    assert (np.abs(result.estimate - weights @ VALUES) < 5 * result.scatter).all()
    assert (fed_back.weighted, fed_back.mse < 0.02 * result.mse) == (False, True)


def test_feedback_that_had_no_time_to_act_leaves_a_weighted_sum():
    with otac.open_air("sim-clean") as air:
        assert [air.compute(VALUES, repeats=n, even_out="feedback").weighted for n in (10, 12)] == [
            True,
            False,
        ]


def test_on_nodes_only_the_listeners_estimate_is_scored(tmp_path, monkeypatch):
    monkeypatch.setattr("sdr_otac.nodes.merging.save_plots", lambda result, folder: None)
    network = Network(
        load_bench("sim-clean", {"air.link_spread_db": 0}), tmp_path, "mean", iterations=8
    )
    network.run()
    merged = network.merge()
    *vectors, estimate = merged.states[0]
    assert merged.summary["mse"] == pytest.approx(
        np.mean((estimate - np.mean(vectors, axis=0)) ** 2)
    )
    assert merged.summary["mse"] < 0.01


def test_radios_go_by_name_and_are_silent_after_an_error(monkeypatch):
    ports = set()
    start = Port.start_cyclic
    monkeypatch.setattr(
        Port, "start_cyclic", lambda port, samples: (ports.add(port), start(port, samples))
    )
    keys = {"bench.radios.0.receive_only": True}
    with otac.open_air("sim-clean", overrides=keys) as air:
        assert air.compute(VALUES[:2], listener="sim1", repeats=2).senders == ["sim2", "sim3"]
        with pytest.raises(otac.InputError, match="sim0 is receive-only"):
            air.exchange([[1.0]], senders=["sim0"])
        with pytest.raises(ZeroDivisionError):
            air.compute(VALUES[:2], progress=lambda done, total: 1 / 0)
        assert [port.radiated_power() for port in ports] == [0] * 3
        heard = air.exchange([[1, 0, 0.5]], senders=[1], listeners=[4, 0])
    assert heard.energies / heard.energies[:, :1] == pytest.approx(
        np.array([[1, 0, 0.5]] * 2), abs=0.1
    )


def test_a_strong_tone_is_excised_from_the_start():
    with otac.open_air(
        "sim-clean", overrides={"bench.air.interference.tone_db": 10, "bench.air.link_spread_db": 0}
    ) as air:
        assert air.compute(np.tile(VALUES, 2), repeats=15).mse < 2e-3


def test_under_echoes_burst_is_evened_out_by_a_profile_of_version_2():
    profile = load_profile(ROOT / "tests/formats/profile-2/sim-impaired.toml")
    spreads = []
    for each in (profile, profile.model_copy(update={"link_response": None})):
        with otac.open_air("sim-impaired", each, overrides={"bench.waveform": "burst"}) as air:
            spreads.append(air.compute(VALUES, repeats=30).weights.std())
    assert spreads[0] < 0.06 < 0.15 < spreads[1]


def test_senders_follow_carriers_that_drift_apart():
    keys = {"bench.air": {"carrier_drift_ppm_per_s": 1.5, "link_spread_db": 0}}
    with otac.open_air("sim-clean", overrides=keys) as air:
        # By now two carriers are 3 ppm apart, which is more than a guard.
        air.compute(VALUES, repeats=130)
        assert air.compute(VALUES, repeats=30).weights == pytest.approx(np.ones(4), abs=0.1)
    assert (
        otac.run("mean", bench="sim-clean", overrides={**keys, "iterations": 200}).summary["mse"]
        < 2e-4
    )


def test_lost_repeats_name_their_likely_cause():
    with (
        otac.open_air("sim-clean", overrides={"bench.air.link_snr_db": -40}) as air,
        pytest.raises(otac.RunError, match=r"every repeat was lost \(100 no_frame\).*calibrate"),
    ):
        air.compute(VALUES[:1], repeats=10**9)


def test_a_dropped_radio_is_named_by_the_computations_that_missed_it_and_by_no_other():
    def subjects(**roles):
        result = air.compute(VALUES[:2], value_range=(-1, 1), repeats=10, **roles)
        return [notice.subject for notice in result.notices]

    bench = make_bench(radios=4)
    with rigging() as radios, otac.open_air(bench, make_profile(bench)) as air:
        radios[1].unplug()
        assert "dropped radio: sim1" in subjects()
        assert "dropped radio: sim1" in subjects()
        assert subjects(senders=[0, 2]) == []


def test_a_failure_names_the_listener_that_was_dropped():
    with rigging() as radios, otac.open_air(make_bench()) as air:
        radios[2].unplug()
        with pytest.raises(otac.RunError, match=r"Nothing was heard.*\n.*'sim2' is unplugged"):
            air.compute(VALUES[:2], repeats=3)


def test_what_is_set_aside_of_a_users_radio_reaches_the_result():
    with rigging() as radios, otac.open_air(make_bench()) as air:
        add_notice(radios[0], Notice("Its `mute` is not used.", "mute"), Radio)
        assert "Its `mute` is not used." in air.compute(VALUES[:2], repeats=2).warnings


def test_the_example_reads_a_sum_and_a_norm(capsys):
    total, norm = sum_on_a_bench.main("sim-impaired", PROFILE)
    assert total.estimate == pytest.approx([13.5, 27.5, 123], abs=3)
    assert norm.estimate == pytest.approx(np.linalg.norm(sum_on_a_bench.readings, axis=0), abs=3)
    assert "sum:" in capsys.readouterr().out


def test_a_users_maps_and_a_spreadsheets_table_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "values.csv").write_text("sensor;[red]x;y\na;3,0;-1,5\nb;4,0;2,0\n", "utf-8-sig")
    (tmp_path / "mine.py").write_text(
        "import numpy as np\nnorm = np.square, np.sqrt\nbad = lambda x: 1 / 0, abs\n"
    )
    printed = command(
        "values.csv", "--function", "mine.py:norm", "--listener", 0, "--out", "out"
    ).stdout
    rows = {line.split()[0]: line.split()[1:] for line in printed.splitlines()}
    assert [float(cell) for cell in rows["[red]x"][:2] + rows["y"][:2]] == pytest.approx(
        [5, 5, 2.5, 2.5], abs=0.1
    )
    assert "from 1, 2 to 0" in printed
    for words, error, message in [
        (["--function", "mine.py:bad"], otac.RunError, "mine.py, line 3: ZeroDivisionError"),
        (["--function", "mine.py:nrom"], otac.InputError, "Did you mean 'norm'"),
        (["--out", "out"], otac.InputError, "will not be overwritten"),
        (["--set", "values.heder=true"], otac.InputError, "Did you mean 'values.header'"),
        (["--profile", PROFILE], otac.InputError, "add --bench"),
        (
            ["--bench", "sim-clean", "--set", "channel.snr_db=3"],
            otac.InputError,
            "no effect on a bench",
        ),
    ]:
        with pytest.raises(error, match=message):
            command("values.csv", *words)
    assert not (tmp_path / "runs").exists()
