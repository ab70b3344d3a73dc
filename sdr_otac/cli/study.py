"""`sdr-otac study`."""

import time
from pathlib import Path
from typing import Annotated

import typer

from sdr_otac.cli.console import (
    Announcer,
    Assignments,
    Bench,
    print_notices,
    print_table,
    progress_bar,
    resumable,
)


def study(
    name: Annotated[
        str,
        typer.Argument(
            help="A study file, or a preset: demo, schemes, agents, snr, mse, power, digits, "
            "digits-shuffled, league."
        ),
    ],
    bench: Bench = None,
    profile: Annotated[
        Path | None, typer.Option(help="The bench's calibration, from `calibrate`.")
    ] = None,
    assignments: Assignments = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local processes. By default one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The study's folder. By default a new one under runs/.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Do only the runs that are missing.")
    ] = False,
) -> None:
    """Run an experiment over a grid of keys. It runs on local cores, a Dask cluster or a bench."""
    start_s = time.monotonic()
    announce = Announcer()
    with resumable():
        from sdr_otac.experiments.studies import runner
        from sdr_otac.results.reports.runs import notes, summary_table
        from sdr_otac.support.files.settings import parse_overrides

        overrides = parse_overrides(assignments or [])
        with progress_bar("runs") as progress:
            results = runner.study(
                name,
                overrides=overrides,
                bench=bench,
                profile=profile,
                out=out,
                resume=resume,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
                announce=announce,
            )
    print_table(*summary_table(results))
    announce.print_new(notes(results))
    print_notices({label: result.summary for label, result in results.items()})
    (folder,) = {result.folder.parent.parent for result in results.values() if result.folder}
    paths = [folder / "final.png", folder / "curves.png", *sorted(folder.glob("cost*.png"))]
    figures = ", ".join(str(path) for path in paths if path.exists())
    took_s = time.monotonic() - start_s
    print(f"That took {took_s:,.0f} s. See {figures} and {folder / 'report.html'}")
