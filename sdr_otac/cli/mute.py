"""`sdr-otac mute`."""

from typing import Annotated

import typer

from sdr_otac.errors import RunError


def mute(bench: Annotated[str, typer.Argument(help="The bench file.")]) -> None:
    """Silence every transmitter of a bench, whichever program left it on."""
    from sdr_otac.bench.settings import load_bench
    from sdr_otac.doctor.findings import problems
    from sdr_otac.doctor.radios import mute_radios

    findings = mute_radios(load_bench(bench))
    print(*findings, sep="\n", flush=True)
    if names := problems(findings):
        raise RunError(f"Not muted, and perhaps still sending: {', '.join(names)}. Mend the cause, or cut the power.")
