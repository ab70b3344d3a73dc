"""`sdr-otac doctor`."""

from typing import Annotated

import typer

from sdr_otac.cli.console import Assignments
from sdr_otac.cli.hosts import Radios, Scheduler, bench_overrides
from sdr_otac.support.errors import InputError, RunError


def doctor(
    bench: Annotated[
        str | None, typer.Argument(metavar="[BENCH]", help="A bench file or preset to check too.")
    ] = None,
    radios: Radios = None,
    assignments: Assignments = None,
    scheduler: Scheduler = None,
    slots: Annotated[
        list[int] | None,
        typer.Option(
            min=1,
            help="The slots of the round whose period is named: 18 by default. Repeat it for each "
            "exchange of the round.",
        ),
    ] = None,
) -> None:
    """Check the libraries and each radio of a bench.

    It says how to mend what is wrong. Nothing is sent.
    """
    from sdr_otac.cli.checks.environment import check_environment
    from sdr_otac.cli.checks.findings import problems

    if bench is None and (radios or assignments or slots or scheduler is not None):
        raise InputError(
            "--radio, --set, --scheduler and --slots concern a bench. Name one: sdr-otac doctor "
            "BENCH."
        )
    findings = []
    for finding in check_environment():
        print(finding, flush=True)
        findings.append(finding)
    if bench is not None and "Simulation" not in problems(findings):
        from sdr_otac.bench.settings import load_bench
        from sdr_otac.cli.checks.radios import SLOTS, check_radios

        settings = load_bench(bench, bench_overrides(assignments))
        of_radios = check_radios(
            settings, only=radios or None, scheduler=scheduler, slots=slots or SLOTS
        )
        print(*of_radios, sep="\n", flush=True)
        findings += of_radios
    if subjects := problems(findings):
        raise RunError(f"Mend the problems above: {', '.join(subjects)}.")
