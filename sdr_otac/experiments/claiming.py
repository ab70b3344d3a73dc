"""How every runner begins: it finds its folder, plans for that folder, and claims it."""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Protocol, TypeVar

from sdr_otac.results.folder import DEFAULT_PARENT, claim, folders_with, new_folder
from sdr_otac.results.identity import Identity, difference
from sdr_otac.support import plugins
from sdr_otac.support.errors import InputError
from sdr_otac.support.notices import Notice

_log = logging.getLogger(__name__)


class Planned(Protocol):
    """The plan of a run, of a node or of a study. `Plan` describes its members."""

    @property
    def name(self) -> str: ...
    @property
    def identity(self) -> Identity: ...
    @property
    def code(self) -> Mapping[str, bytes]: ...
    @property
    def sources(self) -> Mapping[str, bytes]: ...
    def descriptions(self) -> list[str]: ...
    def implied(self, path: Path) -> dict[str, Any]: ...
    def note_folder(self, folder: Path) -> list[Notice]: ...


AnyPlan = TypeVar("AnyPlan", bound=Planned)


@contextmanager
def claimed(
    plan_for: Callable[[Path | None], AnyPlan],
    out: str | Path | None,
    *,
    resume: bool,
    marker: str = "experiment.toml",
    announce: Callable[[str], None] | None = None,
) -> Iterator[tuple[AnyPlan, Path]]:
    """Yield a plan and its folder, which has the plan's settings files and is held meanwhile.

    Users' Python files are taken from the plan, so that one which is edited meanwhile changes
    nothing.

    Args:
        plan_for: Makes and checks the plan, given the folder to go on with, or None for a new one.
            Nothing is written if it raises an error.
        out: The folder. By default it is a new one under `runs/` or, with `resume`, the latest one
            there that was made for the same settings.
        marker: A file that such a folder has.
        announce: Is told what was taken from the data files.

    Raises:
        InputError: The folder is in use or holds something else. With `resume`, it was made for
            other settings, data or code.
    """
    if out:
        folder = Path(out)
        plan = plan_for(folder if resume else None)
    elif resume:
        plan, folder = _latest(plan_for, marker)
    else:
        plan = plan_for(None)
        folder = new_folder(plan.name)
    with (
        claim(folder, plan.identity, resume=resume, code=plan.code, implied=plan.implied),
        plugins.supplied(plan.sources),
    ):
        for notice in plan.note_folder(folder):
            _log.warning("%s", notice)  # now too, since a run may take hours
        describe_data(plan, announce)
        yield plan, folder


def describe_data(plan: Planned, announce: Callable[[str], None] | None) -> None:
    """Tell `announce`, if there is one, what was taken from the data files."""
    if announce is not None:
        for description in plan.descriptions():
            announce(description)


def _latest(plan_for: Callable[[Path | None], AnyPlan], marker: str) -> tuple[AnyPlan, Path]:
    for folder in folders_with(marker):
        with suppress(InputError):
            plan = plan_for(folder)
            if difference(folder, plan.identity, plan.implied) is None:
                return plan, folder
    plan_for(None)  # a mistake in the command is the better message
    raise InputError(
        f"No folder under {DEFAULT_PARENT}/ has these settings. Name the one to resume with --out."
    )
