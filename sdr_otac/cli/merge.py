"""`sdr-otac merge`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from sdr_otac.cli.console import print_notices, print_table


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
    from sdr_otac.results.reports.runs import notes, scheme_label, summary_table

    result = merging.merge(node_dirs, out, partial=partial)
    label = scheme_label(result.summary)
    if as_json:
        print(json.dumps(result.summary, indent=2))
    else:
        header, (figures,) = summary_table({label: result})
        rows = [[name, figure] for name, figure in zip(header[1:], figures[1:], strict=True)]
        print_table(["", figures[0]], rows)
        print()
        rows = [_node_row(radio, node) for radio, node in result.summary["nodes"].items()]
        print_table(["Node", "Skipped rounds", "Lost", "Clock corrections"], rows)
        for note in notes({label: result}):
            print(note)
    print_notices({label: result.summary})
    typer.echo(f"Results are in {out}", err=as_json)


def _node_row(radio: str, node: dict[str, Any]) -> list[str]:
    corrections = len(node["clock_corrections"])
    return [radio, f"{node['skipped_rounds']:,}", f"{node['lost_share']:.0%}", str(corrections)]
