"""`sdr-otac compute`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdr_otac.cli.console import Assignments, Bench, print_table, progress_bar, say

if TYPE_CHECKING:
    from sdr_otac.experiments.computing.result import Computation

_MOST_ROWS = 20


def compute(
    values: Annotated[
        Path, typer.Argument(help="A CSV or .npy file with a row of numbers for each sender.")
    ],
    function: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="sum, mean, geometric-mean, majority, or FILE.py:NAME of a pair of maps.",
        ),
    ] = "mean",
    repeats: Annotated[
        int, typer.Option(min=1, metavar="N", help="How often the values are sent.")
    ] = 100,
    listener: Annotated[
        str | None,
        typer.Option(
            metavar="RADIO", help="Its name, or its place from 0. By default the last radio."
        ),
    ] = None,
    bench: Bench = None,
    profile: Annotated[
        Path | None, typer.Option(help="The bench's calibration. Without it a sum is weighted.")
    ] = None,
    assignments: Assignments = None,
    out: Annotated[
        Path | None, typer.Option(help="The folder of results. By default a new one under runs/.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the result alone, as JSON.")
    ] = False,
) -> None:
    """Compute a sum or another function over the air.

    The senders send a vector each, all at once.
    """
    from sdr_otac.experiments.computing.air import open_air
    from sdr_otac.experiments.computing.result import check_unused
    from sdr_otac.experiments.computing.values import PREFIX, read_values
    from sdr_otac.results.folder import new_folder
    from sdr_otac.support.files.settings import flatten, parse_overrides

    keys = flatten(parse_overrides(assignments or []))
    table = read_values(values, keys)
    check_unused(out or new_folder("compute"))
    say(f"Values: {table.description()}.")
    overrides = {key: value for key, value in keys.items() if not key.startswith(PREFIX)}
    with open_air(bench, profile, overrides=overrides) as air, progress_bar("repeats") as progress:
        result = air.compute(
            table.values, function, listener=listener, repeats=repeats, progress=progress
        )
    if as_json:
        print(json.dumps(result.summary, indent=2))
    else:
        _show(result, table.columns)
    for warning in result.warnings:
        say(f"Warning: {warning}")
    folder = out or new_folder("compute")
    result.save(folder)
    typer.echo(f"See {folder / 'estimate.png'} and {folder / 'estimate.csv'}", err=as_json)


def _show(result: "Computation", headings: tuple[str, ...]) -> None:
    count = len(result.truth)
    names = headings if len(headings) == count else map(str, range(count))
    figures = zip(
        range(_MOST_ROWS), names, result.truth, result.estimate, result.standard_error, strict=False
    )
    rows = [
        [
            name,
            _digits(truth, error),
            _digits(estimate, error),
            f"{error:.2g}" if error == error else "unknown",
        ]
        for _, name, truth, estimate, error in figures
    ]
    more = [[f"and {count - _MOST_ROWS:,} more", "", "", ""]] * (count > _MOST_ROWS)
    print_table(["", f"True {result.function}", "Estimate", "Standard error"], rows + more)
    senders = (
        ", ".join(result.senders)
        if len(result.senders) <= 8
        else f"{len(result.senders):,} senders"
    )
    print(
        f"MSE {result.mse:.3g}, from {senders} to {result.listener}, over {result.counted:,} of "
        f"{result.repeats:,} repeats and {result.channel_uses:,} channel uses."
    )


def _digits(value: float, error: float) -> str:
    """`value` to four figures, or to as many as show two of its error."""
    from math import isfinite, log10

    figures = (
        2 + log10(abs(value) / error) if value and error > 0 and isfinite(value / error) else 0
    )
    return f"{value:.{min(max(round(figures), 4), 15)}g}"
