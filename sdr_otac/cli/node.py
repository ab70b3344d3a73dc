"""`sdr-otac node`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from sdr_otac.cli.console import Assignments, print_notices, print_table, progress_bar, say


def node(
    experiment: Annotated[str, typer.Argument(help="As for `run`, and the same on every node.")],
    bench: Annotated[
        str, typer.Option(help="The bench file, which lists the radios of all nodes.")
    ],
    radio: Annotated[str, typer.Option(metavar="NAME", help="The one radio that this node opens.")],
    start: Annotated[
        str, typer.Option(metavar="TIME", help="When round 0 begins: Unix seconds or ISO 8601.")
    ],
    out: Annotated[
        Path, typer.Option(help="The node's folder. Repeating the command goes on with it.")
    ],
    profile: Annotated[
        Path | None, typer.Option(help="The bench's calibration, from `calibrate`.")
    ] = None,
    assignments: Assignments = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with the folder even under another --start.")
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the node's summary alone, as JSON.")
    ] = False,
) -> None:
    """Run one radio and its agents by the clock. Only the air connects it to the other nodes."""
    try:
        from sdr_otac.nodes.runner import run_node
        from sdr_otac.support.files.settings import parse_overrides

        with progress_bar("rounds") as progress:
            summary = run_node(
                experiment,
                bench=bench,
                radio=radio,
                start=start,
                out=out,
                profile=profile,
                overrides=parse_overrides(assignments or []),
                resume=resume,
                progress=progress,
                status=progress.show,
                announce=say,
            )
    except KeyboardInterrupt:
        say("Interrupted. Repeat the command to rejoin the run.")
        raise typer.Exit(130) from None
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        print_table(["", radio], _rows(summary))
    print_notices({radio: summary})
    typer.echo(
        f"The node's results are in {out}. `sdr-otac merge` joins them with the other nodes'.",
        err=as_json,
    )


def _rows(summary: dict[str, Any]) -> list[list[str]]:
    rows = []
    if summary["nmse_db"] is not None:
        rows.append(["NMSE of its agents, dB", f"{summary['nmse_db']:.2f}"])
    for heading, key in (("Lost rounds", "lost_by_reason"), ("Skipped rounds", "skipped_by_cause")):
        counts = summary[key]
        rows.append([heading, f"{sum(counts.values()):,}"])
        rows += [[f"  {why}", f"{count:,}"] for why, count in counts.items()]
    return rows
