"""Folders of results: claiming one without overwriting anything, filling it, and reading it back."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from time import strftime
from typing import Any

import numpy as np
import tomli_w
from filelock import FileLock, Timeout

from sdr_otac.results.result import FORMAT_VERSION, METRICS, Result, to_db
from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import check_version, flatten, read_toml
from sdr_otac.support.files.store import load_state, save_state
from sdr_otac.support.files.text import MIB, read_text
from sdr_otac.support.files.writing import csv_text, replace_text, replacing

#: The settings files that say what a folder is for, by name. The first is the one that marks the
#: folder.
Identity = Mapping[str, Mapping[str, Any]]

DEFAULT_PARENT = Path("runs")
#: The file that marks the folder of one node.
NODE_MARKER = "node.toml"
_LOCK = ".lock"
_REMEDY = "Remove the folder's summary.json, and resume it."
_IDENTITY_FILES = (
    NODE_MARKER,
    "experiment.toml",
    "study.toml",
    "bench.toml",
    "profile.toml",
    "inputs.toml",
)
COLUMNS = ("run", "round", "nmse_db", *METRICS)


@contextmanager
def claim(
    folder: Path, identity: Identity, *, resume: bool, code: Mapping[str, bytes] | None = None
) -> Iterator[None]:
    """Hold `folder` against other processes. It must be new or empty or, with `resume`, made for
    the same settings.

    If an error comes before anything is stored, a new folder is removed again.

    Args:
        code: Copies of users' Python files to keep in it, by name.
    """
    try:
        existed = folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        _check_free(folder, identity, resume)
        lock = FileLock(folder / _LOCK).acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"{folder} is in use by another process. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot use {folder} as a folder of results: {error.strerror}.") from None
    with lock:
        _check_free(folder, identity, resume)
        written = [folder / name for name in identity if not (folder / name).exists()]
        for path in written:
            replace_text(path, tomli_w.dumps(identity[path.name]))
        for name, content in (code or {}).items():
            if not (path := folder / name).exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                with replacing(path) as file:
                    file.write(content)
                written.append(path)
        try:
            yield
        except Exception:
            if not existed:
                _remove_if_unused(folder, [*written, folder / _LOCK, folder / "metrics.csv"])
            raise


def _remove_if_unused(folder: Path, ours: list[Path]) -> None:
    inside = sorted(folder.rglob("*"), reverse=True)
    if all(path in ours or path.is_dir() for path in inside):
        with suppress(OSError):
            for path in [*inside, folder]:
                path.rmdir() if path.is_dir() else path.unlink()


def _check_free(folder: Path, identity: Identity, resume: bool) -> None:
    if all(path.name == _LOCK or path.match(".*.partial") for path in folder.iterdir()):
        return
    if not resume:
        raise InputError(
            f"{folder} is not empty and will not be overwritten. Add --resume, or choose another "
            "folder."
        )
    if difference := _difference(folder, identity):
        raise InputError(
            f"Cannot resume {folder}: {difference}. Repeat the first command, or choose another "
            "folder."
        )


def _difference(folder: Path, identity: Identity) -> str | None:
    marker = next(iter(identity))
    if not (folder / marker).exists():
        return f"it has no {marker}"
    begun = any(path.is_dir() for path in folder.iterdir())
    for name in _IDENTITY_FILES:
        stored = (folder / name).exists()
        if stored and name in identity:
            # Only stored keys are compared, so that a key from a later release does not lock an
            # older folder.
            old = flatten(read_toml(folder / name))
            new = flatten(identity[name])
            for key, value in old.items():
                if value != {} and new.get(key) != value:
                    return f"its {name} has {key} = {value!r:.70}, and this command has {new.get(key)!r:.70}"
        elif stored or (begun and name in identity):
            return f"it was made {'with' if stored else 'without'} a {name}"
    return None


def stored_version(path: Path) -> dict[str, Any]:
    """The key that gives a resumed command the defaults of the settings file at `path`, if that
    exists.
    """
    return {"format_version": read_toml(path).get("format_version", 1)} if path.is_file() else {}


def new_folder(name: str) -> Path:
    """A folder under `runs/` that does not exist yet."""
    stem = f"{name}-{strftime('%Y%m%d-%H%M%S')}"
    folders = (
        DEFAULT_PARENT / (stem if number == 1 else f"{stem}-{number}") for number in count(1)
    )
    return next(folder for folder in folders if not folder.exists())


def latest_folder(marker: str, identity_for: Callable[[Path | None], Identity]) -> Path:
    """The latest folder under `runs/` that a command can resume.

    Args:
        marker: The settings file that such a folder has.
        identity_for: The command's settings files if it were to resume a folder, or to start
            afresh.
    """
    folders = [path.parent for path in DEFAULT_PARENT.glob(f"*/{marker}")]
    for folder in sorted(folders, key=lambda path: path.stat().st_mtime, reverse=True):
        with suppress(InputError):
            if _difference(folder, identity_for(folder)) is None:
                return folder
    identity_for(None)  # a mistake in the command is the better message
    raise InputError(
        f"No folder under {DEFAULT_PARENT}/ has these settings. Name the one to resume with --out."
    )


def record_path(folder: Path, run_index: int) -> Path:
    """Where a finished run's record is kept."""
    (folder / "runs").mkdir(exist_ok=True)
    return folder / "runs" / f"run-{run_index:03d}.npz"


def checkpoint_path(folder: Path, run_index: int) -> Path:
    """Where an unfinished run is saved."""
    return record_path(folder, run_index).with_suffix(".checkpoint.npz")


def metric_rows(result: Result, problem_metrics: Sequence[str] = ()) -> Iterator[tuple[float, ...]]:
    """The values under `COLUMNS` and then under `problem_metrics`, for each run and logged round."""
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
    columns = [
        to_db(metrics["nmse"]),
        *(metrics[name] for name in METRICS[:-2]),
        *(metrics[name].astype(int) for name in METRICS[-2:]),
        *(metrics.get(name, np.full(len(rounds), np.nan)) for name in problem_metrics),
    ]
    return (
        (run_index, *row) for row in zip(rounds, *(each.tolist() for each in columns), strict=True)
    )


def write_result(result: Result, folder: Path) -> None:
    """Write the files that `load_run` reads.

    The summary comes last, and marks the folder as finished.
    """
    replace_text(
        folder / "metrics.csv",
        csv_text([*COLUMNS, *result.problem_metrics], metric_rows(result, result.problem_metrics)),
    )
    with replacing(folder / "states.npy") as file:
        np.save(file, result.states)
    # People re-save CSV files from spreadsheets, so the numbers are read back from a copy.
    save_state(
        folder / "result.npz",
        {
            "rounds": result.rounds,
            "metrics": result.metrics,
            "field": result.field,
            "images": result.images,
        },
    )
    replace_text(folder / "summary.json", json.dumps(result.summary, indent=2) + "\n")


def load_run(folder: str | Path) -> Result:
    """Read a finished run folder. No user's code is run.

        nmse_db = load_run("runs/first").summary["nmse_db"]

    Returns:
        The result that `run` gave.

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
    if not (folder / "summary.json").exists():
        raise InputError(f"{folder} holds an unfinished run. Repeat its command with --resume.")
    settings = read_toml(folder / "experiment.toml")
    text = read_text(folder / "summary.json", MIB)
    try:
        summary = dict(json.loads(text))
        check_version(summary, FORMAT_VERSION, folder)
        if absent := {"scheme", "nmse_db", *METRICS[1:]} - summary.keys():
            raise KeyError(", ".join(sorted(absent)))
        stored = load_state(folder / "result.npz", _REMEDY)
        states = np.load(folder / "states.npy", allow_pickle=False)
        return Result(
            settings,
            summary,
            stored["rounds"],
            stored["metrics"],
            states,
            stored["field"],
            folder,
            stored.get("images"),
        )
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError) as error:
        raise InputError(f"{folder} is damaged ({error}). {_REMEDY}") from None
