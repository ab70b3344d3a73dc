"""`sdr-otac emulate`."""

from __future__ import annotations

import gc
import json
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdr_otac.cli.console import Assignments
from sdr_otac.support.errors import InputError

if TYPE_CHECKING:
    from sim_backend.emulators.bench import Emulator

BENCH_VARIABLE = "SDR_OTAC_BENCH"
_ORDERS = (
    "unplug, plug, stall, resume, overflow, underflow, late, gap or lockup and a radio's name, "
    "or status"
)


def emulate(
    bench: Annotated[
        str,
        typer.Argument(help="A preset such as pluto-emulated, or a bench file of emulated radios."),
    ],
    program: Annotated[
        list[str] | None,
        typer.Argument(help="After --, a program to run against the bench, which ends with it."),
    ] = None,
    assignments: Assignments = None,
    out: Annotated[
        Path | None,
        typer.Option(
            help="The folder for bench.toml and environment.sh, in place of a temporary one."
        ),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print how to reach the bench as one line of JSON.")
    ] = False,
    fast: Annotated[
        bool, typer.Option("--fast", help="Skip waits, instead of keeping to real time.")
    ] = False,
    wall_clock: Annotated[
        bool,
        typer.Option(
            "--wall-clock", help="Let the air wait for no program, as `sdr-otac node` needs."
        ),
    ] = False,
) -> None:
    """Keep an emulated bench up for other programs.

    It ends at Ctrl-C, or with the program after --.
    """
    from sdr_otac.support.files.settings import parse_overrides
    from sdr_otac.support.files.writing import create_text, refuse_existing
    from sim_backend.emulators.bench import Emulator

    if fast and wall_clock:
        raise InputError(
            "An air that keeps to the wall clock can skip no waits. Give --fast or --wall-clock."
        )
    with ExitStack() as stack:
        folder = (
            out or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sdr-otac-")))
        ).absolute()
        bench_file = folder / "bench.toml"
        script = folder / "environment.sh"
        refuse_existing(bench_file, script)
        overrides = parse_overrides(assignments or [])
        emulator = stack.enter_context(
            Emulator(bench, overrides, real_time=not fast, wall_clock=wall_clock)
        )
        for notice in emulator.notices:
            print(f"Warning: {notice}", file=sys.stderr, flush=True)
        gc.freeze()  # a full collection of all that was imported would hold every radio up
        environment = {**emulator.environment, BENCH_VARIABLE: str(bench_file)}
        exports = "".join(
            f"export {name}={shlex.quote(value)}\n" for name, value in environment.items()
        )
        for path, text in ((script, exports), (bench_file, _bench_text(emulator))):
            create_text(path, text)
            # The ports that they name close with the bench.
            stack.callback(path.unlink, missing_ok=True)
        if program:
            raise typer.Exit(_run(program, environment))
        with suppress(KeyboardInterrupt):
            if as_json:
                found = {
                    "bench": str(bench_file),
                    "addresses": emulator.addresses,
                    "environment": environment,
                }
                print(json.dumps({"format_version": 1, **found}), flush=True)
            else:
                print(_instructions(emulator, script), flush=True)
            _obey(emulator)


def _bench_text(emulator: Emulator) -> str:
    """The bench file, without default receive gains.

    A run with a profile would take those for the user's choice.
    """
    import tomli_w

    from sdr_otac.radios.spec import RadioSpec

    table = emulator.bench.to_table()
    for radio in table["radios"]:
        if radio["rx_gain_db"] == RadioSpec.model_fields["rx_gain_db"].default:
            del radio["rx_gain_db"]
    return tomli_w.dumps(table)


def _instructions(emulator: Emulator, script: Path) -> str:
    width = max(map(len, emulator.addresses))
    lines = [
        "The bench is up:",
        *(f"  {name:{width}}  {address}" for name, address in emulator.addresses.items()),
        "In another shell:",
        f"  . {shlex.quote(str(script))}",
        f'  sdr-otac doctor "${BENCH_VARIABLE}"',
        f"Here, type {_ORDERS}. Ctrl-C ends it.",
    ]
    return "\n".join(lines)


def _run(program: list[str], environment: dict[str, str]) -> int:
    """The program's exit status.

    The bench outlasts it, so that it can silence its radios after a signal.
    """
    try:
        child = subprocess.Popen(program, env={**os.environ, **environment})
    except OSError as error:
        raise InputError(f"Cannot run {program[0]!r}: {error.strerror}.") from None
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal sends Ctrl-C to the program too
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, _: child.send_signal(received))
    status = child.wait()
    return status if status >= 0 else 128 - status


def _obey(emulator: Emulator) -> None:
    """Carry out the orders on standard input. Without any, as in a background job, just stay up."""
    signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    with suppress(OSError, UnicodeError):
        for line in sys.stdin or ():
            if words := line.split():
                try:
                    print(_order(emulator, words), flush=True)
                except InputError as error:
                    print(error, flush=True)
    threading.Event().wait()


def _order(emulator: Emulator, words: list[str]) -> str:
    match words:
        case ["status"]:
            states = emulator.radiating().items()
            found = [
                f"{name} ({state.source.replace('none', 'leakage')}, {state.gain_db:g} dB)"
                for name, state in states
            ]
            return f"On the air: {', '.join(found)}." if found else "Every transmitter is silent."
        case ["unplug" | "plug" | "stall" | "resume" as action, name]:
            getattr(emulator, action)(name)
        case ["overflow" | "underflow" | "late" | "gap" | "lockup" as fault, name]:
            emulator.inject(name, fault)  # type: ignore[arg-type]
        case _:
            return f"Type {_ORDERS}."
    return "Done."
