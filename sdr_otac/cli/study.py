"""`sdr-otac study`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from sdr_otac.cli.console import Assignments, print_table, progress_bar, resumable, say


def study(
    name: Annotated[str, typer.Argument(help="A study file, or a preset: schemes, agents, snr or demo.")],
    assignments: Assignments = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Local processes. By default one for each core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")] = None,
    out: Annotated[Path | None, typer.Option(help="The study's folder. By default a new one under runs/.")] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Do only the runs that are missing.")] = False,
) -> None:
    """Run an experiment over a grid of keys, on local cores or a Dask cluster."""
    start = time.monotonic()
    with resumable():
        from sdr_otac.files.settings import parse_overrides
        from sdr_otac.reports.runs import notes, summary_table, warnings
        from sdr_otac.studies import runner

        overrides = parse_overrides(assignments or [])
        with progress_bar("runs") as progress:
            results = runner.study(
                name,
                overrides=overrides,
                out=out,
                resume=resume,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
                announce=say,
            )
    print_table(*summary_table(results))
    for note in notes(results):
        print(note)
    for warning in warnings(results):
        say(warning)
    (folder,) = {result.folder.parent.parent for result in results.values() if result.folder}
    print(f"That took {time.monotonic() - start:,.0f} s. See {folder / 'curves.png'} and {folder / 'report.html'}")
