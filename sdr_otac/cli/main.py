"""The `sdr-otac` command: it gathers the sub-commands, and turns errors into exit statuses."""

import signal
import sys
from importlib import import_module
from typing import Annotated

import typer

from sdr_otac.radios import signals
from sdr_otac.support import plugins
from sdr_otac.support.errors import InputError, OtacError
from sdr_otac.support.version import __version__

#: Each is a function in the module of the same name in this package.
COMMANDS = (
    "run",
    "compute",
    "compare",
    "init",
    "report",
    "study",
    "inspect",
    "replay",
    "node",
    "merge",
    "doctor",
    "mute",
    "grc",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"sdr-otac {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """A testbed for over-the-air computation, on simulated channels and on radios."""


def build_app() -> typer.Typer:
    """The core's commands and those of plug-ins."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_root)
    for name in COMMANDS:
        app.command(name)(getattr(import_module(f"sdr_otac.cli.{name}"), name))
    for name, point in plugins.installed("commands").items():
        app.command(name)(point.load())
    return app


def main() -> None:
    """Run the command line.

    Signals unwind the stack, so that radios are silenced and runs are saved.
    """
    for number in {signal.SIGTERM, *signals.unhandled()}:
        signal.signal(number, signals.terminate)
    try:
        build_app()()
    except (OtacError, OSError, MemoryError) as error:
        print(f"Error: {str(error) or 'out of memory.'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
