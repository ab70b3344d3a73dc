"""Folders of results: claiming one without overwriting anything, filling it, and reading it."""

import json
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from time import strftime
from typing import Any

import numpy as np
import tomli_w
from filelock import FileLock, Timeout

from sdr_otac.results.identity import NODE_MARKER as NODE_MARKER
from sdr_otac.results.identity import Identity as Identity
from sdr_otac.results.identity import Implied, difference
from sdr_otac.results.result import FORMAT_VERSION, METRICS, Result, to_db
from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import check_version, read_toml
from sdr_otac.support.files.store import load_state, save_state
from sdr_otac.support.files.text import MIB, read_text
from sdr_otac.support.files.writing import csv_text, replace_text, replacing

DEFAULT_PARENT = Path("runs")
COLUMNS = ("run", "round", "nmse_db", *METRICS)
_COUNTS = ("channel_uses", "lost_rounds")
_LOCK = ".lock"
_REMEDY = "Remove the folder's summary.json, and resume it."


@contextmanager
def claim(
    folder: Path,
    identity: Identity,
    *,
    resume: bool,
    code: Mapping[str, bytes] | None = None,
    implied: Implied | None = None,
) -> Iterator[None]:
    """Hold `folder` against other processes, and give it its settings files.

    It must be new or empty or, with `resume`, made for the same settings. If an error comes before
    anything is stored, it is left as it was found.

    Args:
        code: Copies of users' Python files to keep in it, by name.
        implied: What the files of an earlier release mean by the keys that they lack.
    """
    try:
        existed = folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        _check_free(folder, identity, resume, implied)  # before a lock file is left in it
        lock = FileLock(folder / _LOCK).acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"{folder} is in use by another process. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot use {folder} as a folder of results: {error.strerror}.") from None
    with lock:
        _check_free(folder, identity, resume, implied)  # another process may have come between
        settings_files = {name: tomli_w.dumps(table).encode() for name, table in identity.items()}
        written = _write_missing(folder, {**settings_files, **(code or {})})
        try:
            yield
        except Exception:
            ours = [*written, folder / _LOCK, folder / "metrics.csv"]
            _remove_if_unused(folder, ours, keep_folder=existed)
            raise


def _check_free(folder: Path, identity: Identity, resume: bool, implied: Implied | None) -> None:
    if all(path.name == _LOCK or path.match(".*.partial") for path in folder.iterdir()):
        return
    if not resume:
        raise InputError(
            f"{folder} is not empty and will not be overwritten. Add --resume, or choose another "
            "folder."
        )
    if found := difference(folder, identity, implied):
        raise InputError(
            f"Cannot resume {folder}: {found}. Repeat the first command, or choose another folder."
        )


def _write_missing(folder: Path, contents: Mapping[str, bytes]) -> list[Path]:
    """Write those of the files that `folder` lacks, and return their paths."""
    written = []
    for name, content in contents.items():
        path = folder / name
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as file:
                file.write(content)
            written.append(path)
    return written


def _remove_if_unused(folder: Path, ours: list[Path], keep_folder: bool) -> None:
    deepest_first = sorted(folder.rglob("*"), reverse=True)
    if not all(path in ours or path.is_dir() for path in deepest_first):
        return
    if not keep_folder:
        deepest_first.append(folder)
    with suppress(OSError):
        for path in deepest_first:
            if path.is_dir():
                path.rmdir()
            else:
                path.unlink()


def stored_version(path: Path) -> dict[str, Any]:
    """The key that gives a resumed command the defaults of the settings file `path`, if any."""
    return {"format_version": read_toml(path).get("format_version", 1)} if path.is_file() else {}


def new_folder(name: str) -> Path:
    """A folder under `runs/` that does not exist yet."""
    stem = f"{name}-{strftime('%Y%m%d-%H%M%S')}"
    folder = DEFAULT_PARENT / stem
    number = 1
    while folder.exists():
        number += 1
        folder = DEFAULT_PARENT / f"{stem}-{number}"
    return folder


def folders_with(marker: str) -> list[Path]:
    """The folders under `runs/` that have the file `marker`, the latest first."""
    folders = [path.parent for path in DEFAULT_PARENT.glob(f"*/{marker}")]
    return sorted(folders, key=lambda path: path.stat().st_mtime, reverse=True)


def record_path(folder: Path, run_index: int) -> Path:
    """Where a finished run's record is kept."""
    (folder / "runs").mkdir(exist_ok=True)
    return folder / "runs" / f"run-{run_index:03d}.npz"


def checkpoint_path(folder: Path, run_index: int) -> Path:
    """Where an unfinished run is saved."""
    return record_path(folder, run_index).with_suffix(".checkpoint.npz")


def is_finished(folder: Path) -> bool:
    """Whether a run folder has its whole result. The summary is written last."""
    return (folder / "summary.json").exists()


def metric_rows(result: Result, problem_metrics: Sequence[str] = ()) -> Iterator[tuple[float, ...]]:
    """The values under `COLUMNS` and then `problem_metrics`, for each run and logged round."""
    for run in range(len(result.states)):
        metrics = {name: values[run] for name, values in result.metrics.items()}
        yield from run_rows(run, result.rounds.tolist(), metrics, problem_metrics)


def run_rows(
    run_index: int,
    rounds: Sequence[int],
    metrics: Mapping[str, Floats],
    problem_metrics: Sequence[str],
) -> Iterator[tuple[float, ...]]:
    """`metric_rows` of one run, whose `metrics` have a value for each of the `rounds`."""
    unknown = np.full(len(rounds), np.nan)
    columns = [to_db(metrics["nmse"])]
    columns += [metrics[name].astype(int) if name in _COUNTS else metrics[name] for name in METRICS]
    columns += [metrics.get(name, unknown) for name in problem_metrics]
    rows = zip(rounds, *(column.tolist() for column in columns), strict=True)
    return ((run_index, *row) for row in rows)


def write_result(result: Result, folder: Path) -> None:
    """Write the files that `load_run` reads."""
    header = [*COLUMNS, *result.problem_metrics]
    rows = metric_rows(result, result.problem_metrics)
    replace_text(folder / "metrics.csv", csv_text(header, rows))
    with replacing(folder / "states.npy") as file:
        np.save(file, result.states)
    # People re-save CSV files from spreadsheets, so the numbers are read back from a copy.
    numbers = {
        "rounds": result.rounds,
        "metrics": result.metrics,
        "field": result.field,
        "images": result.images,
    }
    save_state(folder / "result.npz", numbers)
    replace_text(folder / "summary.json", json.dumps(result.summary, indent=2) + "\n")


def load_run(folder: str | Path) -> Result:
    """Read a finished run folder of any release. No user's code is run.

    >>> from tempfile import TemporaryDirectory
    >>> from sdr_otac import run
    >>> with TemporaryDirectory() as folder:
    ...     made = run("solve", overrides={"iterations": 20}, out=folder)
    ...     load_run(folder).summary == made.summary
    True

    Returns:
        The result that `run` gave, to the last bit. That of a failed run is returned too: its
        summary's `notices` tell.

    Raises:
        InputError: The folder is not a run's, is unfinished, or is damaged.
    """
    folder = Path(folder)
    if not (folder / "experiment.toml").exists():
        raise InputError(f"{folder} is not a run folder: it has no experiment.toml.")
    if (folder / NODE_MARKER).exists():
        raise InputError(
            f"{folder} is the folder of one node. `sdr-otac merge` makes a run folder of all the "
            "nodes'."
        )
    if not is_finished(folder):
        raise InputError(f"{folder} holds an unfinished run. Repeat its command with --resume.")
    settings = read_toml(folder / "experiment.toml")
    text = read_text(folder / "summary.json", MIB)
    try:
        summary = dict(json.loads(text))
        check_version(summary, FORMAT_VERSION, folder)
        if absent := {"scheme", "nmse_db", *METRICS[1:]} - summary.keys():
            raise KeyError(", ".join(sorted(absent)))
        stored = load_state(folder / "result.npz", _REMEDY)
        return Result(
            settings=settings,
            summary=summary,
            rounds=stored["rounds"],
            metrics=stored["metrics"],
            states=np.load(folder / "states.npy", allow_pickle=False),
            field=stored["field"],
            folder=folder,
            images=stored.get("images"),
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError) as error:
        raise InputError(f"{folder} is damaged ({error}). {_REMEDY}") from None
