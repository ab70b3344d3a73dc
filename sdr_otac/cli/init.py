"""`sdr-otac init`."""

from importlib.resources import files
from pathlib import Path
from shlex import quote
from typing import Annotated

import typer

from sdr_otac.support.files.writing import create_text, refuse_existing

_NAMES = ("experiment.toml", "bench.toml", "study.toml")


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Is made if need be.")],
) -> None:
    """Write experiment, bench and study files to start from."""
    paths = [folder / name for name in _NAMES]
    refuse_existing(*paths)
    for path in paths:
        template = files("sdr_otac.cli") / "templates" / path.name
        create_text(path, template.read_text(encoding="utf-8"))
    experiment, bench, study = (quote(str(path)) for path in paths)
    print(f"Wrote {', '.join(_NAMES)} in {folder}. Try:")
    print(
        f"  sdr-otac run {experiment}\n"
        f"  sdr-otac run {experiment} --bench {bench}\n"
        f"  sdr-otac study {study}"
    )
