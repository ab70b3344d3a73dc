"""The options of the commands that work a bench, on this computer or on several."""

from typing import Annotated, Any

import typer

Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="A Dask scheduler. Each radio is worked on the worker that its `host` names.",
    ),
]
Radios = Annotated[
    list[str] | None,
    typer.Option("--radio", metavar="NAME", help="Only this radio. May be repeated."),
]


def bench_overrides(assignments: list[str] | None) -> dict[str, Any]:
    """A bench's keys from `--set`.

    `run` spells them with a prefix, so the same words serve every command.
    """
    from sdr_otac.support.files.settings import parse_overrides

    overrides = parse_overrides(assignments or [])
    return {key.removeprefix("bench."): value for key, value in overrides.items()}
