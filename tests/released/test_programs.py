"""The programs of each release's manual run today, and its names still take their arguments."""

import inspect
import json
import runpy
import shutil
import subprocess
import sys

import pytest
import typer
import yaml

import sdr_otac as otac
from sdr_otac.cli.main import build_app
from sdr_otac.radios.base import Radio
from tests.released.stored import (
    HERE,
    every_release,
    for_each,
    read_json,
    release_of,
    stored_paths,
)
from tests.support import ROOT

#: They load libraries that a process cannot unload.
NEED_A_PROCESS = ("gnuradio", "emulators", "simulated-radios")
#: They only define a class or write a file, which other tests then use.
PRINT_NOTHING = ("own_waveform", "tutorial-2", "tutorial-3")
IMPORT_ALL = """
import importlib
import sys

for name in sys.argv[1:]:
    importlib.import_module(name)
"""

pytestmark = pytest.mark.usefixtures("blank_figures")


def distinct_programs():
    """A program that several manuals share is run once."""
    by_text = {}
    for path in stored_paths("programs/*.txt"):
        by_text.setdefault(path.read_text(), path)
    return list(by_text.values())


@for_each("path", distinct_programs())
def test_the_manuals_programs_run(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    program = str(shutil.copy(path, tmp_path / f"{path.stem}.py"))
    if path.stem.startswith("tutorial"):  # it reads what the steps before it left
        shutil.copy(release_of(path) / "tutorial/values.csv", "values.csv")
        shutil.copy(release_of(path) / "profiles/sim-impaired.toml", "lab.toml")
    if path.stem.startswith(NEED_A_PROCESS):
        subprocess.run([sys.executable, program], check=True)
    else:
        monkeypatch.setattr(sys, "argv", [program])
        runpy.run_path(program, run_name="__main__")
        if path.stem not in PRINT_NOTHING:
            assert capsys.readouterr().out


@for_each("stored", stored_paths("tutorial"))
def test_the_tutorials_scheme_beats_silence_in_its_study(stored, copy_of):
    folder = copy_of(stored)
    shutil.copy(release_of(stored) / "programs/tutorial-2.txt", folder / "mine.py")
    keys = {"channel.snr_db": [20], "runs": 1}
    results = otac.study(folder / "compare.toml", overrides=keys, out=folder / "out", workers=1)
    mine, robust, silence = [result.summary["nmse_db"] for result in results.values()]
    assert max(mine, robust) < silence - 6


@for_each("path", stored_paths("programs/tutorial-3.txt"))
def test_the_tutorials_table_is_learnt(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path))
    result = otac.run("digits", overrides={"data.path": "trees.csv", "agents": 3})
    assert result.summary["accuracy"] > 0.9  # an agent on its own gets a third


@every_release
def test_names_keep_their_arguments(release):
    for name, then in read_json(release / "json/interface.json")["python"].items():
        thing = getattr(otac, name)
        if then is None or name in ("Loss", "Experiment", "Settings"):  # a library's signatures
            continue
        now = [[each.name, each.kind.name] for each in inspect.signature(thing).parameters.values()]
        positional = [each for each in then if each[1] != "KEYWORD_ONLY"]
        assert now[: len(positional)] == positional, name
        assert [each for each in then if each not in now] == [], name


@every_release
def test_commands_keep_their_flags(release):
    commands = typer.main.get_command(build_app()).commands
    for name, flags in read_json(release / "json/interface.json")["flags"].items():
        assert set(flags) <= {flag for each in commands[name].params for flag in each.opts}, name


@every_release
def test_blocks_keep_their_parameters(release):
    for name, parameters in read_json(release / "json/interface.json")["blocks"].items():
        block = yaml.safe_load((ROOT / f"sdr_otac/grc/definitions/{name}.block.yml").read_text())
        ids = set()
        for part in ("parameters", "inputs", "outputs"):
            ids.update(each.get("id") for each in block.get(part, []))
        assert set(parameters) <= ids, name


@pytest.fixture(scope="module")
def documented_today():
    """GNU Radio's libraries stay out of this process."""
    return json.loads(subprocess.check_output([sys.executable, HERE / "documented.py"]))


def by_position(arguments):
    return [name for name, positional, _ in arguments if positional]


def required(arguments):
    return {name for name, _, needed in arguments if needed}


@for_each("path", [HERE / "documented.json", *stored_paths("json/documented.json")])
def test_the_manuals_dotted_names_and_members_take_their_arguments(path, documented_today):
    for name, then in read_json(path).items():
        now = documented_today[name]
        positional = by_position(then)
        assert by_position(now)[: len(positional)] == positional, name
        assert {each[0] for each in then} <= {each[0] for each in now}, name
        assert required(now) <= required(then), name


@for_each("path", stored_paths("modules.txt"))
def test_every_module_imports_under_its_old_name(path):
    names = [name for name in path.read_text().split() if not name.endswith(".__main__")]
    subprocess.run([sys.executable, "-c", IMPORT_ALL, *names], check=True)


def test_a_plug_in_needs_to_write_no_more_than_it_did():
    written = "open close capabilities tuning _apply_gains set_carrier_trim capture silence"
    assert Radio.__abstractmethods__ == set(written.split())
    assert otac.Problem.__abstractmethods__ == {"cost"}
    assert otac.Medium.__abstractmethods__ == {"exchange"}
