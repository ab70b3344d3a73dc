"""`sdr-otac grc`."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from sdr_otac.support.errors import InputError


def grc(
    flowgraph: Annotated[
        str | None, typer.Argument(help="A name from the list, or a .grc file.")
    ] = None,
    run: Annotated[bool, typer.Option("--run", help="Run it without the editor.")] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Compile it, or with no name all of ours.")
    ] = False,
    assignments: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="With --run: a parameter. May be repeated."
        ),
    ] = None,
    seconds: Annotated[float | None, typer.Option(help="With --run: stop after this time.")] = None,
) -> None:
    """List the GNU Radio flowgraphs, or open one in Companion."""
    from sdr_otac.grc import catalogue, tools

    if run and check:
        raise InputError("Choose --run or --check, not both.")
    if not run and (assignments or seconds is not None):
        raise InputError(
            "--set and --seconds go with --run. In Companion, edit the flowgraph's Parameter "
            "blocks."
        )
    if seconds is not None and not 0.1 <= seconds <= 1e6:
        raise InputError(f"--seconds must be from 0.1 to 1,000,000, not {seconds:g}.")
    if check:
        _check(list(catalogue.shipped()) if flowgraph is None else [flowgraph])
    elif flowgraph is None:
        if run:
            raise InputError(
                f"Name the flowgraph to run: {', '.join(catalogue.shipped())}, or a .grc file."
            )
        width = max(map(len, catalogue.shipped()), default=0)
        for name, path in catalogue.shipped().items():
            print(f"{name:{width}}  {catalogue.title(path)}")
    elif run:
        _run(catalogue.locate(flowgraph), assignments or [], seconds)
    else:
        catalogue.locate(flowgraph)
        tools.require_companion()
        path = catalogue.working_copy(flowgraph)
        print(f"Opening {path}")
        tools.open_companion(path)


def _check(names: list[str]) -> None:
    from sdr_otac.grc import catalogue, tools

    def fault(some: list[str]) -> str | None:
        try:
            tools.check_flowgraphs([catalogue.locate(name) for name in some])
        except InputError as error:
            return str(error)
        print(*(f"{name}: ok" for name in some), sep="\n", flush=True)
        return None

    if not names:
        raise InputError("No flowgraph is installed. Install sdr-otac again.")
    # All at once is several times faster, and one by one shows every fault.
    first = fault(names)
    if first is None:
        return
    faults = []
    if len(names) > 1:
        faults = [found for name in names if (found := fault([name]))]
    raise InputError("\n".join(dict.fromkeys(faults)) or first)


def _run(path: Path, assignments: list[str], seconds: float | None) -> None:
    from sdr_otac.grc import running, tools

    with TemporaryDirectory(prefix="sdr-otac-") as folder:
        (program,) = tools.compile_flowgraphs([path], Path(folder))
        if not running.run_program(program, path, assignments, seconds):
            raise typer.Exit(1)
