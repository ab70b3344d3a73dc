"""The flowgraphs that come with the package, and finding the one that a user names."""

import re
from pathlib import Path

from sdr_otac.support.errors import InputError
from sdr_otac.support.files.suggest import suggestion
from sdr_otac.support.files.writing import create_text

_HERE = Path(__file__).resolve().parent
DEFINITIONS = _HERE / "definitions"
#: A wheel holds them inside the package, and a checkout at its top.
FOLDER = (
    _HERE / "flowgraphs" if (_HERE / "flowgraphs").is_dir() else _HERE.parents[1] / "flowgraphs"
)


def shipped() -> dict[str, Path]:
    """The flowgraphs by name."""
    return {path.stem: path for path in sorted(FOLDER.glob("*.grc"))}


def title(path: Path) -> str:
    """The title of a shipped flowgraph.

    It is read without YAML, which comes only with GNU Radio.
    """
    found = re.search(r"^    title: (.*)$", path.read_text(encoding="utf-8"), re.MULTILINE)
    return found[1].strip("'") if found else ""


def locate(name: str) -> Path:
    """The shipped flowgraph called `name`, or else the file of that name."""
    known = shipped()
    path = Path(name).expanduser()
    if name in known:
        return known[name]
    if not path.is_file():
        hint = suggestion(path.stem, known)
        raise InputError(
            f"There is no file {name}, and the flowgraphs are {', '.join(known)}.{hint}"
        )
    if path.suffix.lower() != ".grc":
        raise InputError(f"{name} is not a flowgraph: Companion's files end in .grc.")
    return path.resolve()


def working_copy(name: str) -> Path:
    """The file for Companion to edit.

    It saves, and writes programs, beside that file, so ours are copied out.

    The copy is made in the current folder. One that is there already is kept, with whatever was
    changed in it.
    """
    path = locate(name)
    if name not in shipped() and not path.is_relative_to(_HERE.parent):
        return path
    copy = Path.cwd().resolve() / path.name
    if copy.is_relative_to(_HERE.parent):
        raise InputError(
            "The current folder is inside the installed package. Change to a folder of your own."
        )
    if not copy.is_file():
        create_text(copy, path.read_text(encoding="utf-8"))
    return copy
