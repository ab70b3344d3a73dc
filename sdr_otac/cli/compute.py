"""`sdr-otac compute`."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdr_otac.cli.console import Assignments, Bench, print_notices, print_table, progress_bar, say

if TYPE_CHECKING:
    from sdr_otac.experiments.computing.result import Computation

_MOST_ROWS = 20
_MOST_SENDERS_NAMED = 8
_RANGE_SOURCES = {
    "stated": "as stated",
    "function": "fixed by the function",
    "values": "taken from the senders' values",
}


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
            metavar="RADIO",
            help="Its name, its place from 0, or best: the radio whose weakest link is strongest. "
            "By default the last radio.",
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
    from sdr_otac.experiments.computing.result import check_unused, with_notices
    from sdr_otac.experiments.computing.values import PREFIX, read_values
    from sdr_otac.results.folder import new_folder
    from sdr_otac.support.files.settings import flatten, parse_overrides

    keys = flatten(parse_overrides(assignments or []))
    table = read_values(values, keys)
    check_unused(out or new_folder("compute"))  # before any time is spent on the air
    say(f"Values: {table.description()}.")
    overrides = {key: value for key, value in keys.items() if not key.startswith(PREFIX)}
    with open_air(bench, profile, overrides=overrides) as air, progress_bar("repeats") as progress:
        result = air.compute(
            table.values, function, listener=listener, repeats=repeats, progress=progress
        )
    result = with_notices(result, table.notices)
    if as_json:
        print(json.dumps(result.summary, indent=2))
    else:
        _print_estimates(result, table.columns)
        _print_facts(result)
    print_notices({"compute": result.summary})
    folder = out or new_folder("compute")
    result.save(folder)
    typer.echo(f"See {folder / 'estimate.png'} and {folder / 'estimate.csv'}", err=as_json)


def _print_estimates(result: "Computation", headings: tuple[str, ...]) -> None:
    count = len(result.truth)
    # A user's function may give more or fewer numbers than the file has columns.
    names = headings if len(headings) == count else range(count)
    has_error = not all(map(math.isnan, result.standard_error)) or result.counted == 1
    errors = result.standard_error if has_error else result.scatter
    rows = []
    for index in range(min(count, _MOST_ROWS)):
        error = errors[index]
        truth = _digits(result.truth[index], error)
        estimate = _digits(result.estimate[index], error)
        shown_error = "unknown" if math.isnan(error) else f"{error:.2g}"
        rows.append([str(names[index]), truth, estimate, shown_error])
    if count > _MOST_ROWS:
        rows.append([f"and {count - _MOST_ROWS:,} more", "", "", ""])
    last = "Standard error" if has_error else "Scatter"
    print_table(["", f"True {result.function}", "Estimate", last], rows)


def _print_facts(result: "Computation") -> None:
    senders = ", ".join(result.senders)
    if len(result.senders) > _MOST_SENDERS_NAMED:
        senders = f"{len(result.senders):,} senders"
    print(
        f"MSE {result.mse:.3g}, from {senders} to {result.listener}, over {result.counted:,} of "
        f"{result.repeats:,} repeats and {result.channel_uses:,} channel uses."
    )
    if result.pilot_uses:
        print(f"Of those, {result.pilot_uses:,} were pilots.")
    if result.value_range is not None and result.range_source is not None:
        low, high = result.value_range
        ends = "one for each column" if isinstance(low, list) else f"{low:.12g} to {high:.12g}"
        print(f"Range: {ends}, {_RANGE_SOURCES[result.range_source]}.")


def _digits(value: float, error: float) -> str:
    """`value` to four figures, or to as many as show two of its error."""
    figures = 4
    if error > 0 and 0 < abs(value) / error < math.inf:
        figures = max(figures, round(2 + math.log10(abs(value) / error)))
    return f"{value:.{min(figures, 15)}g}"
