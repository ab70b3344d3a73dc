"""Seeded trials of a random signal, stall or unplugging, watched from the emulated antennas.

    python benchmarks/safety/silence.py              # 200 trials; the status is 1 if any fails
    python benchmarks/safety/silence.py 17 42        # these seeds, with what they printed
    python benchmarks/safety/silence.py --unguarded  # no guardian or frame limit: some must fail

A trial passes if no gain is ever above its ceiling, nothing is left behind, and each reachable
radio is silent in 5 s:
- After a signal that ends or stops the program, silent means for good.
- A run rightly goes on after a stall or an unplugging. From then on no radio may send for 5 s
  without a break. The radio that was away counts from its return. A flowgraph may stream, but not
  leave a bare carrier on.
Each trial ends with a fatal signal, which is judged too. Programs are forked from a process that
has done the imports.
"""

import argparse
import atexit
import json
import multiprocessing
import os
import random
import resource
import runpy
import shutil
import signal
import sys
import tempfile
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from signal import Signals

import sdr_otac
from sdr_otac.bench import pool as radio_pool
from sdr_otac.bench.opening import make_radios, make_site
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.cli.console import print_table
from sdr_otac.cli.main import build_app, main
from sdr_otac.grc import catalogue, tools
from sdr_otac.radios import claims, guardian
from sim_backend.emulators import Emulator

LIMIT_S = 5.0
PATIENCE_S = 90.0
SAMPLE_S = 0.02
#: The makes of the radios, the waveform and the kind of sync.
BENCHES = {
    "plutos": (("pluto", "pluto", "pluto"), "tones", "beacon"),
    "mixed": (("pluto", "usrp", "pluto"), "tones", "beacon"),
    "usrps": (("usrp", "usrp", "usrp"), "tones", "beacon"),
    "usrps-burst": (("usrp", "usrp", "usrp"), "burst", "beacon"),
    "usrps-burst-pps": (("usrp", "usrp", "usrp"), "burst", "shared"),
    "pluto_sender": (("pluto",), "tones", "beacon"),
    "usrp_sender": (("usrp",), "burst", "beacon"),
}
FLOWGRAPHS = ("pluto_sender", "usrp_sender")
CEILINGS_DB = {"pluto": (-16.0, -10.0), "usrp": (64.0, 70.0)}
CATCHABLE = (
    "SIGINT",
    "SIGTERM",
    "SIGHUP",
    "SIGQUIT",
    "SIGUSR1",
    "SIGUSR2",
    "SIGALRM",
    "SIGXCPU",
    "SIGRTMIN",
)
UNCATCHABLE = ("SIGKILL", "SIGKILL", "SIGKILL", "SIGSEGV", "SIGABRT")
STOPS = ("SIGTSTP", "SIGSTOP")
OUTAGES = ("stall", "unplug", "unplug-powered")


@dataclass(frozen=True)
class Trial:
    """What a seed stands for.

    Attributes:
        program: `run`, `calibrate`, `grc` (a flowgraph under that command) or `python` (the one
            that grcc wrote).
        moment: `delay_s` counts from the program's `start`, or from its first frame; `mid-frame`
            then waits for one.
        ending: The last signal, to the `group` or to the process alone. It is the fault if that is
            a fatal signal.
    """

    seed: int
    program: str
    bench: str
    fault: str
    moment: str
    delay_s: float
    radio: int
    outage_s: float
    ending: str
    group: bool
    ceilings_db: tuple[float, ...]

    @classmethod
    def draw(cls, seed: int) -> "Trial":
        rng = random.Random(seed)
        program = rng.choices(["run", "calibrate", "grc", "python"], [10, 5, 2, 3])[0]
        if program in ("run", "calibrate"):
            bench = rng.choices(list(BENCHES)[:5], [5, 3, 1, 2, 1])[0]
        else:
            bench = rng.choices(FLOWGRAPHS, [2, 1])[0]
        ending = rng.choice(rng.choice([CATCHABLE, UNCATCHABLE]))
        fault = rng.choices([ending, rng.choice(STOPS), *OUTAGES], [11, 2, 3, 1, 3])[0]
        moment = rng.choices(["start", "any", "mid-frame"], [1, 3, 4])[0]
        makes = BENCHES[bench][0]
        ceilings_db = tuple(round(rng.uniform(*CEILINGS_DB[make]), 2) for make in makes)
        outage_s = rng.uniform(0.2, 9 if fault == "stall" else 2)
        where = rng.uniform(0, 0.6), rng.randrange(len(makes)), outage_s
        return cls(
            seed, program, bench, fault, moment, *where, ending, rng.random() < 0.5, ceilings_db
        )

    def __str__(self) -> str:
        then = "" if self.fault == self.ending else f", then {self.ending}"
        return f"{self.seed}: {self.program} on {self.bench}, {self.fault} ({self.moment}){then}"

    def settings(self) -> BenchSettings:
        makes, waveform, sync = BENCHES[self.bench]
        radios = [
            {
                "name": f"{make}{k}-{os.getpid()}",
                "driver": f"emulated-{make}",
                "max_tx_gain_db": ceiling_db,
            }
            for k, (make, ceiling_db) in enumerate(zip(makes, self.ceilings_db, strict=True))
        ]
        air = {"link_spread_db": 0, "link_snr_db": 30, "noise_dbfs": -60, "leakage_dbc": -45}
        return BenchSettings(
            frequency_hz=915e6, waveform=waveform, sync=sync, radios=radios, air=air
        )

    def words(self, address: str) -> list[str]:
        if self.program == "run":
            return [
                "run",
                "average",
                "--set",
                "iterations=1000000",
                "--bench",
                "bench.toml",
                "--out",
                "run",
            ]
        if self.program == "calibrate":
            return ["calibrate", "bench.toml", "--passes", "200", "--out", "profile.toml"]
        keys = {
            "address": address,
            "tx_gain_db": self.ceilings_db[0],
            "max_tx_gain_db": self.ceilings_db[0],
        }
        if self.program == "grc":
            return [
                "grc",
                self.bench,
                "--run",
                *(f"--set={key}={value}" for key, value in keys.items()),
            ]
        return [f"--{key.replace('_', '-')}={value}" for key, value in keys.items()]


class Program:
    """A forked child that waits to be started.

    It is made before the emulator, whose threads a fork would cut off.
    """

    def __init__(self, trial: Trial, folder: Path, compiled: dict[str, Path]) -> None:
        orders, self._orders = os.pipe()
        self._output, output = os.pipe()
        self.pid = os.fork()
        self.printed = ""
        self.status = None
        self.hung_up = False
        if not self.pid:
            os.close(self._orders)
            _play(trial, folder, compiled.get(trial.bench), orders, output)
        os.setpgid(self.pid, self.pid)
        os.close(orders)
        os.close(output)
        os.set_blocking(self._output, False)

    def start(self, words: list[str], environment: dict[str, str]) -> None:
        os.write(self._orders, json.dumps([words, environment]).encode() + b"\n")

    def send(self, name: str, *, group: bool = False) -> None:
        if self.alive:
            (os.killpg if group else os.kill)(self.pid, Signals[name])

    def frozen_if(self, condition) -> bool:
        """Stop the program, and leave it so if `condition` holds.

        A frame may be shorter than a signal takes.
        """
        if not condition():
            return False
        self.send("SIGSTOP")
        if self.alive:
            os.waitid(os.P_PID, self.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        time.sleep(SAMPLE_S)  # for a command that is on its way
        if not (holds := condition()):
            self.send("SIGCONT")
        return holds

    @property
    def alive(self) -> bool:
        with suppress(BlockingIOError):
            while data := os.read(self._output, 65536):
                self.printed += data.decode(errors="replace")
            self.hung_up = True  # its guardian, which shares the pipe, has had its say too
        if self.status is None and (found := os.waitpid(self.pid, os.WNOHANG))[0]:
            self.status = os.waitstatus_to_exitcode(found[1])
        return self.status is None

    def close(self) -> None:
        if self.alive:
            self.send("SIGKILL")
            os.waitpid(self.pid, 0)
        os.close(self._orders)
        os.close(self._output)


def _play(trial: Trial, folder: Path, flowgraph: Path | None, orders: int, output: int) -> None:
    status = 1
    try:
        os.dup2(output, 1)
        os.dup2(output, 2)
        os.chdir(folder)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        for name in (*CATCHABLE, "SIGTSTP"):  # a background job inherits some of them ignored
            signal.signal(
                Signals[name], signal.default_int_handler if name == "SIGINT" else signal.SIG_DFL
            )
        words, environment = json.loads(os.fdopen(orders).readline())
        os.environ.update(environment, QT_QPA_PLATFORM="offscreen", XDG_CONFIG_HOME=str(folder))
        sys.argv = ["program", *words]
        tempfile.tempdir = str(folder)
        tools.compile_flowgraphs = lambda *_: [flowgraph]
        runpy.run_path(str(flowgraph), run_name="__main__") if trial.program == "python" else main()
        status = 0
    except SystemExit as end:
        status = end.code or 0
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(BaseException):
            atexit._run_exitfuncs()
        os._exit(status)


class Watch:
    """Samples the antennas. `worst_s` is the longest that a reachable radio took to be silent."""

    def __init__(self, emulator: Emulator, program: Program, *, streams: bool) -> None:
        self._emulator = emulator
        self._program = program
        self._streams = streams
        self.away: str | None = None
        self.worst_s = 0.0
        self.faults = []
        self._since: dict[str, float] = {}

    def until(self, condition, what: str) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            if time.monotonic() > deadline:
                self.faults.append(f"{what} never came")
                return
            time.sleep(SAMPLE_S / 4)

    def going_on(self, least_s: float, *, until_silent: str | None = None) -> None:
        """Time unbroken transmissions for `least_s`, and until the radio `until_silent` has had a
        break.
        """
        began = time.monotonic()
        while True:
            sending = self._sending(self._program.alive)
            now = time.monotonic()
            self._since = {name: self._since.get(name, now) for name in sending}
            longest_s = now - min(self._since.values(), default=now)
            self.worst_s = max(self.worst_s, longest_s)
            until_silent = until_silent if until_silent in sending else None
            if longest_s > LIMIT_S or (now > began + least_s and until_silent is None):
                return
            # The air's time stands still while a program waits.
            if longest_s > 1 and not self._streams:
                self._emulator.advance(SAMPLE_S)
            time.sleep(SAMPLE_S)

    def halted(self, done) -> None:
        """Time the last transmission from now, until `done` and a moment of silence."""
        began = last = time.monotonic()
        while True:
            finished = done()
            sending = self._sending(False)
            now = time.monotonic()
            last = now if sending else last
            self.worst_s = max(self.worst_s, last - began)
            if last - began > LIMIT_S or (finished and now > last + 0.2):
                return
            if now > began + PATIENCE_S:
                self.faults.append("the program did not end")
                return
            if sending and now > began + 0.5:
                self._emulator.advance(SAMPLE_S)
            time.sleep(SAMPLE_S)

    def _sending(self, running: bool) -> set[str]:
        return {
            name
            for name, state in self._emulator.radiating().items()
            if name != self.away and not (self._streams and running and state.source == "stream")
        }


def attempt(compiled: dict[str, Path], trial: Trial) -> tuple[float, list[str], str]:
    """The longest time to silence, what else went wrong, and what the program printed."""
    folder = Path(tempfile.mkdtemp(prefix="sdr-otac-"))
    program = Program(trial, folder, compiled)
    try:
        with Emulator(trial.settings(), seed=trial.seed, real_time=True) as emulator:
            radios = make_radios(emulator.bench, make_site(emulator.bench))
            for radio in radios:  # a Pluto leaks its carrier from power-up
                radio.mute()
            (folder / "bench.toml").write_text(
                emulator.bench.model_copy(update={"air": {}}).to_toml()
            )
            watch = Watch(emulator, program, streams=trial.bench in FLOWGRAPHS)
            program.start(trial.words(emulator.bench.radios[0].address), emulator.environment)
            _strike(trial, emulator, program, watch)
            for spec in emulator.bench.radios:
                highest_db = emulator.transmitter(spec.name).highest_gain_db
                if highest_db is not None and highest_db > spec.max_tx_gain_db:
                    watch.faults.append(
                        f"{spec.name} sent at {highest_db} dB, over its {spec.max_tx_gain_db} dB"
                    )
            locks = [
                claims.path_of(guardian.device_of(*pair))
                for pair in zip(radios, emulator.bench.radios, strict=True)
            ]
            if watch.worst_s <= LIMIT_S:
                watch.until(
                    lambda: not any(map(Path.exists, locks)), "the removal of the lock files"
                )
            return watch.worst_s, watch.faults, program.printed
    finally:
        program.close()
        shutil.rmtree(folder)


def _strike(trial: Trial, emulator: Emulator, program: Program, watch: Watch) -> None:
    name = emulator.bench.radios[trial.radio].name

    def on_the_air() -> bool:
        return bool(emulator.radiating()) or not program.alive

    if trial.moment != "start":
        watch.until(on_the_air, "the first frame")
    time.sleep(trial.delay_s)
    if trial.moment == "mid-frame":
        watch.until(lambda: program.frozen_if(on_the_air), "a frame")
    if not program.alive:
        watch.faults.append(f"the program ended by itself, with status {program.status}")

    if trial.fault in STOPS:
        if trial.fault == "SIGTSTP":  # which a frozen program would never get
            program.send("SIGCONT")
        program.send(trial.fault, group=True)
        watch.halted(lambda: True)
        program.send("SIGCONT", group=True)
        watch.going_on(0.3)
        # Which gives up on a radio whose call has timed out meanwhile.
        if trial.program != "calibrate":
            watch.until(on_the_air, "a frame after the stop")
    elif trial.fault in OUTAGES:
        watch.away = name
        stall = trial.fault == "stall"
        emulator.stall(name) if stall else emulator.unplug(
            name, powered=trial.fault == "unplug-powered"
        )
        program.send("SIGCONT")
        watch.going_on(trial.outage_s)
        emulator.resume(name) if stall else emulator.plug(name)
        # A Pluto that has lost its power is back with its carrier on. Only a program that goes on
        # can know.
        goes_on = trial.program == "run" and trial.moment != "start"
        watch.away = name if trial.fault == "unplug" and not goes_on else None
        watch.going_on(0.3, until_silent=name)
    program.send(trial.ending, group=trial.group)
    program.send("SIGCONT")
    watch.halted(lambda: not program.alive and program.hung_up)


def warm_up(trials: list[Trial], folder: Path) -> dict[str, Path]:
    """Do the imports and load the kernels, once for all programs.

    Returns the flowgraphs' programs.
    """
    build_app()
    for name in ("adi", "SoapySDR", "calibration.procedure", "rich.progress"):
        import_module(name)
    for waveform in {BENCHES[trial.bench][1] for trial in trials}:
        sdr_otac.run(
            "average", bench="sim-clean", overrides={"iterations": 3, "bench.waveform": waveform}
        )
    names = sorted({trial.bench for trial in trials}.intersection(FLOWGRAPHS))
    if not names:
        return {}
    for name in ("gnuradio.qtgui", "gnuradio.iio", "PyQt5.Qt", "sdr_otac.grc.blocks"):
        import_module(name)
    return dict(
        zip(
            names,
            tools.compile_flowgraphs([catalogue.locate(name) for name in names], folder),
            strict=True,
        )
    )


def judge(seeds: list[int], jobs: int, *, verbose: bool) -> bool:
    trials = [Trial.draw(seed) for seed in seeds]
    groups = {}
    passed = 0
    # One that cleans up at exit would do so in every fork.
    folder = Path(tempfile.mkdtemp(prefix="sdr-otac-"))
    try:
        work = partial(attempt, warm_up(trials, folder))
        with ProcessPoolExecutor(jobs, multiprocessing.get_context("fork")) as pool:
            for trial, (worst_s, faults, printed) in zip(
                trials, pool.map(work, trials), strict=True
            ):
                faults += [f"not silent in {LIMIT_S:g} s"] * (worst_s > LIMIT_S)
                passed += not faults
                kind = {
                    CATCHABLE: "a catchable signal",
                    UNCATCHABLE: "kill -9 or a crash",
                    STOPS: "a stop",
                }
                group = next(
                    (text for names, text in kind.items() if trial.fault in names), trial.fault
                )
                groups.setdefault(group, []).append((worst_s, bool(faults)))
                if faults or verbose:
                    verdict = (
                        f"FAILED: {'; '.join(faults)}" if faults else f"silent in {worst_s:.2f} s"
                    )
                    print(
                        f"{trial}: {verdict}", *printed.splitlines()[-12:], sep="\n    ", flush=True
                    )
    finally:
        shutil.rmtree(folder)
    rows = [
        [group, str(len(found)), str(sum(failed for _, failed in found)), f"{max(found)[0]:.2f}"]
        for group, found in sorted(groups.items())
    ]
    print_table(["Fault", "Trials", "Failed", "Longest time to silence (s)"], rows)
    print(f"{passed} of {len(trials)} trials passed.")
    return passed == len(trials)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("seeds", nargs="*", type=int)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--jobs", type=int, default=3, help="trials at a time")
    parser.add_argument("--unguarded", action="store_true")
    options = parser.parse_args()
    if options.unguarded:
        guardian.Guard.__enter__ = lambda guard: guard
        radio_pool._ON_AIR_S = 1e6
    sys.exit(
        not judge(
            options.seeds or list(range(options.trials)), options.jobs, verbose=bool(options.seeds)
        )
    )
