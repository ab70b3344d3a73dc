"""`sdr-otac merge`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from sdr_otac.cli.console import print_table, say


def merge(
    node_dirs: Annotated[
        list[Path], typer.Argument(help="The folders that `node` wrote, one for each radio.")
    ],
    out: Annotated[Path, typer.Option(help="The new run folder.")],
    partial: Annotated[
        bool, typer.Option("--partial", help="Allow nodes that are missing or unfinished.")
    ] = False,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the summary alone, as JSON.")
    ] = False,
) -> None:
    """Make an ordinary run folder from the folders of the nodes."""
    from sdr_otac.nodes import merging
    from sdr_otac.results.reports.runs import notes, scheme_label, summary_table, warnings

    result = merging.merge(node_dirs, out, partial=partial)
    results = {scheme_label(result.summary): result}
    if as_json:
        print(json.dumps(result.summary, indent=2))
    else:
        header, (figures,) = summary_table(results)
        print_table(["", figures[0]], [*map(list, zip(header[1:], figures[1:], strict=True))])
        rows = [
            [
                radio,
                f"{node['skipped_rounds']:,}",
                f"{node['lost_share']:.0%}",
                f"{len(node['clock_corrections'])}",
            ]
            for radio, node in result.summary["nodes"].items()
        ]
        print()
        print_table(["Node", "Skipped rounds", "Lost", "Clock corrections"], rows)
        for note in notes(results):
            print(note)
    for warning in warnings(results):
        say(warning)
    typer.echo(f"Results are in {out}", err=as_json)
