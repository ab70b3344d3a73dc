"""Users' Python files: running one, carrying its text to another machine, and finding the line of
an error in it.
"""

import hashlib
import linecache
import re
import sys
import threading
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from importlib.util import decode_source
from pathlib import Path
from types import CodeType, ModuleType

from sdr_otac.support.errors import InputError, OtacError, RunError

LIMIT_BYTES = 2**20

_supplied: ContextVar[Mapping[str, bytes]] = ContextVar("the contents of files, by path")
_running = threading.RLock()
#: The files of the plug-ins that a user has named.
_users_files: set[str] = set()
#: The file and the line of each function in them, by its qualified name.
_functions: dict[str, tuple[str, int]] = {}


def file_of(reference: str) -> Path | None:
    """The file of a "file.py:Class" reference, or None for any other."""
    place = reference.rpartition(":")[0]
    return Path(place) if place.endswith(".py") else None


def anchor(reference: str, folder: Path) -> str:
    """`reference`, with its file, if it names one, made absolute from `folder`."""
    path = file_of(reference)
    return (
        reference
        if path is None
        else f"{(folder / path.expanduser()).resolve()}:{reference.rpartition(':')[2]}"
    )


def source_of(path: Path) -> bytes:
    """The content of a user's Python file, or what was `supplied` for it."""
    if (content := _supplied.get({}).get(str(path))) is not None:
        return content
    try:
        if not path.is_file():
            raise InputError(f"There is no file {path}.")
        if path.stat().st_size > LIMIT_BYTES:
            raise InputError(
                f"{path} is larger than 1 MiB, the limit for a plug-in. Keep its data in another "
                "file."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


@contextmanager
def supplied(sources: Mapping[str, bytes]) -> Iterator[None]:
    """In this thread, take these contents for the files at these paths, which need not exist on
    this machine.
    """
    token = _supplied.set({**_supplied.get({}), **sources})
    try:
        yield
    finally:
        _supplied.reset(token)


def module_of(place: str) -> ModuleType:
    """The module of "file.py" or "package.module"."""
    return _run_file(Path(place)) if place.endswith(".py") else _import(place)


def _run_file(path: Path) -> ModuleType:
    content = source_of(path)
    name = f"_sdr_otac_plugin_{hashlib.sha256(bytes(path) + content).hexdigest()[:16]}"
    with _running:
        if name not in sys.modules:
            # Dataclasses and pydantic look a class's module up there.
            module = sys.modules[name] = ModuleType(name)
            module.__file__ = str(path)
            _users_files.add(str(path))
            try:
                code = compile(content, str(path), "exec", dont_inherit=True)
                linecache.cache[str(path)] = (
                    len(content),
                    None,
                    decode_source(content).splitlines(True),
                    str(path),
                )
                _functions.update(_functions_in(code))
                exec(code, vars(module))
            except BaseException as error:
                del sys.modules[name]
                if isinstance(error, SystemExit) and not (
                    isinstance(error.code, int) and error.code > 128
                ):
                    # Above 128 it is a signal.
                    advice = 'Put what makes it a program under if __name__ == "__main__":'
                    raise InputError(
                        f"{_describe(error)}\nThe file ends the program when it is read. {advice}"
                    ) from None
                if not isinstance(error, Exception):
                    raise
                raise InputError(_describe(error) or f"{path} is not Python: {error}.") from error
        return sys.modules[name]


def _functions_in(code: CodeType) -> Iterator[tuple[str, tuple[str, int]]]:
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield inner.co_qualname, (inner.co_filename, inner.co_firstlineno)
            yield from _functions_in(inner)


def _import(name: str) -> ModuleType:
    if not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{name!r} is neither a file that ends in .py nor the name of a module.")
    try:
        module = import_module(name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{name}.".startswith(f"{error.name}."):
            raise InputError(
                f"There is no module {name!r}. Install it, or name a file: {name}.py."
            ) from None
        frames = traceback.extract_tb(error.__traceback__)
        _users_files.update([frame.filename for frame in frames if frame.name == "<module>"][:1])
        raise InputError(_describe(error) or f"Cannot import {name}: {error}.") from error
    _users_files.add(getattr(module, "__file__", None) or name)
    return module


@contextmanager
def located_errors() -> Iterator[None]:
    """Give an error that passed through a user's plug-in its file and line.

    One that is not ours becomes a RunError.
    """
    try:
        yield
    except Exception as error:
        message = (
            None
            if getattr(error, "located", False) or isinstance(error, MemoryError)
            else _describe(error)
        )
        if message is None:
            raise
        located = type(error)(message) if isinstance(error, OtacError) else RunError(message)
        vars(located)["located"] = True
        raise located from error


def _describe(error: BaseException) -> str | None:
    """The error, and the last line of a user's file that it passed through.

    None if it passed through none.
    """
    places = [
        (each.filename, each.lineno, each.line)
        for each in traceback.extract_tb(error.__traceback__)
    ]
    places = [place for place in places if place[0] in _users_files]
    what = str(error) if isinstance(error, OtacError) else f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        places.append((error.filename, error.lineno, error.text))
        what = f"{type(error).__name__}: {error.msg}"
    if (
        not places
        and isinstance(error, TypeError)
        and (called := _functions.get(str(error).partition("() ")[0]))
    ):
        # A function with the wrong arguments is never entered.
        places.append((*called, linecache.getline(*called)))
    if not places:
        return None
    path, number, line = places[-1]
    if (
        isinstance(error, ModuleNotFoundError)
        and Path(path).with_name(f"{error.name or '_'}.py").exists()
    ):
        what += ". A plug-in's file stands alone: install several files as a package, and name package.module:Class"
    return f"{path}, line {number}: {what}\n    {(line or '').strip()}"


def table_name(reference: str) -> str:
    """The table that holds a plug-in's settings: the entry point's name, or the class's in lower
    case.

    >>> table_name("lab/mine.py:SignVote"), table_name("gulf-tuned")
    ('sign_vote', 'gulf_tuned')
    """
    words = re.sub(
        r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", reference.rpartition(":")[2]
    )
    return words.lower().replace("-", "_")
