"""The files of `init` work as they are, and with every choice that their comments give."""

import re

import pytest
from typer.testing import CliRunner

import sdr_otac as otac
from sdr_otac.bench.settings import load_bench
from sdr_otac.cli.main import build_app
from sdr_otac.experiments.studies import outputs
from sdr_otac.radios import addresses
from sdr_otac.radios.spec import RadioSpec


def init(folder):
    CliRunner().invoke(build_app(), ["init", str(folder)], catch_exceptions=False)


def take_up(path, but="$^"):
    """Remove the comment sign from each key, and then the lines that match `but`."""
    path.write_text(
        re.sub(rf"(?m)^({but}).*", "", re.sub(r"(?m)^# ([\w.]+ = )", r"\1", path.read_text()))
    )
    return path


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "write_outputs", lambda *arguments: None)
    init(tmp_path)


def test_the_files_run_as_they_are(tmp_path):
    result = otac.run(
        tmp_path / "experiment.toml", bench=tmp_path / "bench.toml", overrides={"iterations": 300}
    )
    assert result.summary["nmse_db"] < -10
    keys = {"iterations": 2, "runs": 1}
    assert (
        len(otac.study(tmp_path / "study.toml", overrides=keys, out=tmp_path / "out", workers=1))
        == 9
    )


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "study.toml").write_text("mine")
    with pytest.raises(otac.InputError, match="will not be overwritten"):
        init(tmp_path)
    assert (tmp_path / "study.toml").read_text() == "mine"


def test_every_choice_of_the_experiment_runs(tmp_path):
    rows = (
        f"{k / 4 - 97},{20 + k % 7},2020-0{6 + k % 2}-01,{k % 5},{k % 3},{k}\n" for k in range(40)
    )
    (tmp_path / "my-field.csv").write_text("lon,lat,time,depth,oxygen,salinity\n" + "".join(rows))
    path = take_up(tmp_path / "experiment.toml")
    summary = otac.run(path, overrides={"problem": "field", "iterations": 2}).summary
    assert (summary["agents"], summary["data_points"], summary["data_columns"]["value"]) == (
        6,
        20,
        "salinity",
    )


def test_every_name_in_the_experiments_comments_is_installed(tmp_path):
    path = tmp_path / "experiment.toml"
    for key in ("problem", "scheme"):
        listed = re.search(rf"(?m)^{key} = .*?# (.*) or ", path.read_text())[1]
        for name in re.sub(r" \(.*\)", "", listed).split(", "):
            assert getattr(otac.load_experiment(path, {key: name}), key) == name


def test_every_choice_of_the_bench_and_the_study_runs(tmp_path):
    bench = take_up(tmp_path / "bench.toml")
    study = take_up(tmp_path / "study.toml", but="channel")
    assert load_bench(bench).air["carrier_ppm"] == 25
    keys = {"iterations": 2, "runs": 1, "scheme": "robust"}
    assert len(otac.study(study, overrides=keys, bench=bench, out=tmp_path / "out")) == 3


def test_the_drivers_accept_the_addresses_that_the_bench_suggests(tmp_path):
    suggested = re.findall(
        r'(?m)^# +driver = "(\w+)" +address = "(.*)"', (tmp_path / "bench.toml").read_text()
    )
    assert len(suggested) == 3
    for driver, address in suggested:  # they are only parsed, and nothing is opened
        address = address.replace("<HOST>", "127.0.0.1").replace("<SERIAL>", "31AB2C4")
        spec = RadioSpec(name="a", driver=driver, address=address, receive_only=True)
        assert {"pluto": addresses.pluto_uri, "soapy": addresses.soapy_arguments}[driver](spec)
