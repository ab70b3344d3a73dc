"""The shipped flowgraphs, compiled by grcc and run as programs of their own."""

import json
import os
import subprocess
import sys
import threading

import pytest

from sdr_otac.grc import catalogue, tools
from tests.grc.runtime import PATIENCE_S, until
from tests.sim_backend.emulators.patience import PATIENT_DRIVERS

#: The line of every program after which its drivers are made patient.
IMPORT = "from sdr_otac.grc import blocks as otac\n"

#: Runs a program as Python would, and moves its sliders as lines of "NAME VALUE" come in.
WITH_SLIDERS = """
import runpy, sys, threading
from sdr_otac.grc.supervision import flowgraphs
def slide():
    for name, value in map(str.split, open(0, closefd=False)):
        (graph,) = flowgraphs()
        getattr(graph, "set_" + name)(float(value))
threading.Thread(target=slide, daemon=True).start()
del sys.argv[0]
runpy.run_path(sys.argv[0], run_name="__main__")
"""
#: The command, which takes a program that is compiled already.
PRECOMPILED = """
import pathlib, sys
from sdr_otac.cli.main import main
from sdr_otac.grc import tools
program = pathlib.Path(sys.argv.pop(1))
tools.compile_flowgraphs = lambda paths, folder: [program]
main()
"""


class Program:
    """A running flowgraph. `lines` are what its printers have printed so far."""

    def __init__(self, path, environment, sliders, parameters):
        words = [f"--{key.replace('_', '-')}={value}" for key, value in parameters.items()]
        self.process = subprocess.Popen(
            [sys.executable, *(["-c", WITH_SLIDERS] if sliders else []), str(path), *words],
            env={
                **os.environ,
                "QT_QPA_PLATFORM": "offscreen",
                "XDG_CONFIG_HOME": str(path.parent),
                **environment,
            },
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self.lines = []
        self.output = ""
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def _read(self):
        for line in self.process.stdout:
            # Radios' libraries print letters for overflows, and end no line.
            before, opening, rest = line.partition('{"name"')
            self.output += before
            if opening:
                self.lines.append(json.loads(opening + rest))

    def until(self, condition):
        def met():
            alive = self._reader.is_alive()
            result = condition()
            assert result or alive, self.output
            return result

        return until(met)

    def slide(self, name, value):
        print(name, value, file=self.process.stdin, flush=True)

    def end(self, signal=None):
        """Wait for the exit status, after sending `signal`."""
        if signal is not None:
            self.process.send_signal(signal)
        status = self.process.wait(PATIENCE_S)
        self._reader.join()
        assert "Traceback" not in self.output, self.output
        return status


@pytest.fixture(autouse=True)
def one_thread(monkeypatch):
    """Each program would otherwise start a pool of threads that spin for a while."""
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def programs(tmp_path_factory):
    shipped = catalogue.shipped()
    compiled = tools.compile_flowgraphs(list(shipped.values()), tmp_path_factory.mktemp("programs"))
    for path in compiled:
        text = path.read_text()
        assert IMPORT in text
        path.write_text(text.replace(IMPORT, IMPORT + PATIENT_DRIVERS + "\n", 1))
    return dict(zip(shipped, compiled, strict=True))


@pytest.fixture
def grc_run(programs, monkeypatch):
    """Gives the words of `sdr-otac grc NAME --run`, which then need not wait for grcc again."""
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    return lambda name, *words: [
        sys.executable,
        "-c",
        PRECOMPILED,
        programs[name],
        "grc",
        name,
        "--run",
        *words,
    ]


@pytest.fixture
def start(programs, tmp_path):
    started = []

    def start(name, environment=None, *, sliders=False, edits=None, **parameters):
        """`edits` are replacements in the program's text."""
        path = programs[name]
        if edits:
            text = path.read_text()
            path = tmp_path / path.name
            for old, new in edits.items():
                assert old in text
                text = text.replace(old, new)
            path.write_text(text)
        started.append(Program(path, environment or {}, sliders, parameters))
        return started[-1]

    yield start
    for program in started:
        program.process.kill()
        program.process.wait()
