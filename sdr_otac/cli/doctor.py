"""`sdr-otac doctor`."""

from typing import Annotated

import typer

from sdr_otac.errors import RunError


def doctor(
    bench: Annotated[str | None, typer.Argument(metavar="[BENCH]", help="A bench file or preset to check too.")] = None,
) -> None:
    """Check the libraries and each radio of a bench, and say how to mend what is wrong. Nothing is sent."""
    from sdr_otac.doctor.environment import check_environment
    from sdr_otac.doctor.findings import problems

    findings = []
    for finding in check_environment():
        print(finding, flush=True)
        findings.append(finding)
    if bench is not None and "Simulation" not in problems(findings):
        from sdr_otac.bench.settings import load_bench
        from sdr_otac.doctor.radios import check_radios

        of_radios = check_radios(load_bench(bench))
        print(*of_radios, sep="\n", flush=True)
        findings += of_radios
    if subjects := problems(findings):
        raise RunError(f"Mend the problems above: {', '.join(subjects)}.")
