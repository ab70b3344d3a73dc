"""`sdr-otac mute`."""

from typing import Annotated

import typer

from sdr_otac.cli.console import Assignments
from sdr_otac.cli.hosts import Radios, Scheduler, bench_overrides
from sdr_otac.support.errors import RunError


def mute(
    bench: Annotated[str, typer.Argument(help="The bench file.")],
    radios: Radios = None,
    assignments: Assignments = None,
    scheduler: Scheduler = None,
) -> None:
    """Silence a bench's transmitters, whoever left them on."""
    from sdr_otac.bench.settings import load_bench
    from sdr_otac.cli.checks.findings import problems
    from sdr_otac.cli.checks.muting import mute_radios

    settings = load_bench(bench, bench_overrides(assignments))
    findings = mute_radios(settings, only=radios or None, scheduler=scheduler)
    print(*findings, sep="\n", flush=True)
    if names := problems(findings):
        raise RunError(
            f"Not muted, and perhaps still sending: {', '.join(names)}. Mend the cause, or cut "
            "the power."
        )
