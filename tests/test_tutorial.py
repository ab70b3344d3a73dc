"""The tutorial, done as a reader would do it: its files and commands are taken from the page
itself.
"""

import csv
import json
import shlex
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import sdr_otac as otac
from sdr_otac.cli.main import build_app
from tests.manual import blocks, command_lines
from tests.support import ROOT, cli, library

PAGE = ROOT / "docs" / "tutorial.md"


def do(line):
    """Run one command, and return what it printed.

    Starting a process for each would cost seconds.
    """
    program, *words = shlex.split(line)
    if program == "python":
        return subprocess.run(
            [sys.executable, *words], check=True, capture_output=True, text=True
        ).stdout
    assert program == "sdr-otac"
    if "--nodes" in words:
        return cli(*words).stdout
    done = CliRunner().invoke(build_app(), words, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


@pytest.fixture(scope="module")
def reader(tmp_path_factory):
    """A function that does all steps up to the one given, in one folder, and returns what each
    command printed.
    """
    folder = tmp_path_factory.mktemp("tutorial")
    waiting = blocks(PAGE)
    printed = {}

    def up_to(step):
        while waiting and int(waiting[0].heading.split(".")[0]) <= step:
            block = waiting.pop(0)
            if block.file_name:
                (folder / block.file_name).write_text(block.text)
            else:
                assert (block.language, block.needs_hardware) == ("sh", False)
                printed.update((line, do(line)) for line in command_lines(block.text))
        return printed

    with chdir(folder):
        yield up_to


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def rows(folder):
    return list(csv.DictReader(Path(folder, "summary.csv").read_text().splitlines()))


@pytest.mark.parametrize(("step", "folder"), [(1, "sum"), (2, "bench-sum")])
def test_the_sum_is_the_one_that_the_page_gives(reader, step, folder):
    reader(step)
    found = summary(folder)
    assert "(0.8, 0.8 and 1.2)" in PAGE.read_text()
    assert (
        np.abs(np.subtract(found["estimate"], [0.8, 0.8, 1.2]))
        < 4 * np.array(found["standard_error"])
    ).all()
    assert max(found["standard_error"]) < 0.1
    assert not found["weighted"]


def test_the_error_falls_as_the_power_rises(reader):
    lowest, _, highest = (
        float(line.split()[-1]) for line in reader(2)["python power.py"].splitlines()
    )
    assert highest < lowest / 4
    lowest, _, highest = (float(row["mse"]) for row in rows("power"))
    assert highest < lowest / 4


def test_the_readers_scheme_beats_silence(reader):
    reader(3)
    error_db = {
        (float(row["channel.snr_db"]), row["scheme"]): float(row["nmse_db"])
        for row in rows("compare")
    }
    for snr_db in (0, 20):
        assert (
            max(error_db[snr_db, "mine"], error_db[snr_db, "robust"]) < error_db[snr_db, "noc"] - 6
        )


def test_agents_learn_the_classes_that_they_never_saw(reader):
    reader(4)
    assert summary("trees")["accuracy"] > 0.9  # an agent on its own gets a third


def test_two_emulated_plutos_agree_on_one_host_and_as_nodes(reader):
    library("adi")
    reader(5)
    disagreement = otac.load_run("pair").metrics["disagreement"][0]
    assert disagreement[-1] < disagreement[0] / 3
    # How many rounds a node keeps up with depends on the machine, so its error is not judged.
    nodes = summary("two-nodes")["nodes"]
    assert sorted(nodes) == ["left", "right"]
    assert sum(node["frames_sent"] for node in nodes.values()) > 0


def test_only_the_last_step_is_left_out():
    assert [block.heading for block in blocks(PAGE) if block.needs_hardware] == [
        blocks(PAGE)[-1].heading
    ]
