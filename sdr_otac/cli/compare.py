"""`sdr-otac compare`."""

from pathlib import Path
from typing import Annotated

import typer

from sdr_otac.cli.console import Assignments, print_notices, print_table, progress_bar


def compare(
    add: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE.py:CLASS", help="An aggregator of your own. May be repeated."),
    ] = None,
    assignments: Assignments = None,
    out: Annotated[
        Path | None, typer.Option(help="The folder of results. By default a new one under runs/.")
    ] = None,
) -> None:
    """Draw the MSE of all aggregators against SNR and more."""
    from sdr_otac.experiments.comparing import sweeps
    from sdr_otac.experiments.computing.result import check_unused
    from sdr_otac.method.aggregation.usage import GIVEN
    from sdr_otac.results.folder import new_folder
    from sdr_otac.support.files.settings import flatten, parse_overrides

    keys = flatten(parse_overrides(assignments or []))
    check_unused(out or new_folder("compare"))  # before any time is spent
    with progress_bar("points") as progress:
        comparison = sweeps.compare(keys, add or [], progress)
    folder = out or new_folder("compare")
    comparison.save(folder)
    last = {point.aggregator: point.accuracy for point in comparison.points}
    terms = [[name, each.power_limit, each.given] for name, each in last.items()]
    print_table(["Aggregator", "Power limit", "Given"], terms)
    others = [each.to_table() for each in comparison.notices if GIVEN not in each.subject]
    print_notices({"compare": {"notices": others}})
    print(comparison.description())
    print(f"See {folder / 'mse.png'} and {folder / 'mse.csv'}")
