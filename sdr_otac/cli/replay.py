"""`sdr-otac replay`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from sdr_otac.cli.console import print_notices, print_table, progress_bar
from sdr_otac.support.errors import RunError


def replay(
    run_dir: Annotated[
        Path, typer.Argument(help="The folder of a run that was made with --record.")
    ],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the recomputed summary alone, as JSON.")
    ] = False,
) -> None:
    """Recompute a run from its recordings, and check its numbers."""
    from sdr_otac.experiments import replay as replaying
    from sdr_otac.results.reports.runs import summary_table

    with progress_bar("rounds") as progress:
        done = replaying.replay(run_dir, progress=progress)
    rounds = done.result.summary["iterations"]
    whole = done.recorded.summary["iterations"]
    if as_json:
        print(json.dumps({**done.result.summary, "matches": done.difference is None}, indent=2))
    else:
        header, rows = summary_table({"recorded": done.recorded, "replayed": done.result})
        # A column for each of the two, in place of a row.
        columns = [list(line) for line in zip(header, *rows, strict=True)]
        print_table(["", *columns[0][1:]], columns[1:])
        print_notices({"replayed": done.result.summary})
    if done.difference is not None:
        raise RunError(
            f"The replay does not give the run's numbers: {done.difference}. Its recordings, "
            "settings or data have been changed, or it was made by another release."
        )
    part = ""
    if rounds < whole:
        part = f" in the first {rounds:,} of {whole:,} rounds, where the recordings end"
    typer.echo(f"The replay gives the run's numbers{part}.", err=as_json)
