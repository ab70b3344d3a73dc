"""`sdr-otac run`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from sdr_otac.cli.console import (
    Announcer,
    Assignments,
    Bench,
    importing,
    print_notices,
    print_table,
    progress_bar,
    resumable,
)
from sdr_otac.cli.hosts import Scheduler
from sdr_otac.support.errors import InputError


def run(
    experiment: Annotated[
        str,
        typer.Argument(
            help="A TOML file, a problem as FILE.py:CLASS, or a preset: solve, average, mean, "
            "digits, fashion, gulf, gulf-tuned."
        ),
    ],
    bench: Bench = None,
    profile: Annotated[
        Path | None, typer.Option(help="The bench's calibration, from `calibrate`.")
    ] = None,
    assignments: Assignments = None,
    out: Annotated[
        Path | None, typer.Option(help="The run folder. By default a new one under runs/.")
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with an interrupted run.")
    ] = False,
    record: Annotated[bool, typer.Option("--record", help="Keep the bench's IQ as SigMF.")] = False,
    record_limit_mib: Annotated[
        int | None, typer.Option(min=1, help="The size cap of a run's recordings.")
    ] = None,
    watch: Annotated[
        bool,
        typer.Option(
            "--watch", help="Keep live.html in the run folder: a page that follows the run."
        ),
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the summary alone, as JSON.")
    ] = False,
    nodes: Annotated[
        bool,
        typer.Option(
            "--nodes", help="Give each radio a process of its own, with only the air between them."
        ),
    ] = False,
    scheduler: Scheduler = None,
) -> None:
    """Run an experiment on the simulated channel or on a bench."""
    if nodes and bench is None:
        raise InputError("Nodes need radios: add --bench, as in --bench pluto-emulated.")
    if nodes and (record or record_limit_mib):
        raise InputError("Nodes keep no recordings. Leave out --record, or --nodes.")
    if scheduler is not None and not nodes:
        raise InputError(
            "Only nodes run on several hosts: add --nodes. `study --scheduler` spreads simulated "
            "runs."
        )
    announce = Announcer()
    with resumable():
        with importing():
            from sdr_otac.experiments import runner
            from sdr_otac.results.reports.runs import notes, scheme_label, summary_table
            from sdr_otac.support.files.settings import parse_overrides

        with progress_bar("rounds") as progress:
            options: dict[str, Any] = {
                "overrides": parse_overrides(assignments or []),
                "bench": bench,
                "profile": profile,
                "resume": resume,
                "watch": watch,
                "progress": progress,
                "status": progress.show,
                "announce": announce,
            }
            if nodes:
                from sdr_otac.nodes.hosts.runner import run_nodes

                result = run_nodes(experiment, out=out, scheduler=scheduler, **options)
            else:
                limit_bytes = None if record_limit_mib is None else record_limit_mib * 2**20
                result = runner.run(
                    experiment,
                    out=out or True,
                    record=record,
                    record_limit_bytes=limit_bytes,
                    **options,
                )
    results = {scheme_label(result.summary): result}
    if as_json:
        print(json.dumps(result.summary, indent=2))
    else:
        header, (row,) = summary_table(results)
        lines = [[heading, figure] for heading, figure in zip(header, row, strict=True)]
        for reason, count in result.summary["lost_by_reason"].items():
            lines.append([f"  {reason}", f"{count:,}"])
        print_table(lines[0], lines[1:])
        announce.print_new(notes(results))
    print_notices({"run": result.summary})
    typer.echo(f"Results are in {result.folder}", err=as_json)
