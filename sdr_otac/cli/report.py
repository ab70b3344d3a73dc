"""`sdr-otac report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    run_dirs: Annotated[
        list[Path], typer.Argument(metavar="RUN_DIR...", help="Folders of runs or of studies.")
    ],
    out: Annotated[
        Path | None, typer.Option(help="The page. By default report.html, or the next free name.")
    ] = None,
) -> None:
    """Write one HTML page that compares runs."""
    from sdr_otac.results.reports import runs

    page = runs.report(run_dirs, out or _free_name())
    print(f"Wrote {page}")


def _free_name() -> Path:
    path = Path("report.html")
    number = 1
    while path.exists():
        number += 1
        path = Path(f"report-{number}.html")
    return path
