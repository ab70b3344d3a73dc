"""Companion and its compiler, started with our blocks on their path and with this Python."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from subprocess import DEVNULL, PIPE, STDOUT
from tempfile import TemporaryDirectory
from typing import NoReturn

from sdr_otac.grc.catalogue import DEFINITIONS
from sdr_otac.radios.libraries import SYSTEM_VENV
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.suggest import suggestion
from sdr_otac.support.files.text import MIB, read_text

LIMIT_BYTES = 16 * MIB
_COMPILE_S = 240
_BUILT_IN = {"epy_block", "epy_module", "virtual_sink", "virtual_source"}
#: grcc reports a connection that it could not make, drops it, and exits with status 0.
_DROPPED = re.compile(r"^>>> Error: (.*)$", re.MULTILINE)
_CHATTER = re.compile(
    r"^(<<<|Block paths|\t/|>>> (Loading|Generating|Warning)|\*{10}|Compilation error"
    r"|  |Traceback|$)"
)

#: Its arguments are two folders for imports, and then the programs.
_LOAD_PROGRAMS = """
import runpy, sys
sys.path[:0] = sys.argv[1:3]
for program in sys.argv[3:]:
    runpy.run_path(program)
"""


def has_display() -> bool:
    return not sys.platform.startswith("linux") or any(
        map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY"))
    )


def open_companion(path: Path) -> NoReturn:
    """Become GNU Radio Companion, with `path` open."""
    command = [*_tool("gnuradio-companion"), str(path)]
    sys.stdout.flush()
    os.execve(command[0], command, _environment())


def require_companion() -> None:
    """Refuse early where Companion cannot open its window."""
    _tool("gnuradio-companion")
    if not has_display():
        raise InputError(
            "Companion needs a display, and DISPLAY is not set. Use `ssh -X`, or add --run or "
            "--check."
        )


def compile_flowgraphs(paths: Sequence[Path], folder: Path) -> list[Path]:
    """Compile `paths` with grcc into `folder`, and return their programs.

    The first that fails ends it.
    """
    compiler = _tool("grcc")
    used = {path: _blocks_used(path) for path in paths}
    status, output = _call([*compiler, "--output", str(folder), *map(str, paths)], paths)
    _refuse_missing(used, [folder, *map(Path, re.findall(r"^\t(/.*)$", output, re.MULTILINE))])
    # Those of hierarchical blocks are indented.
    programs = re.findall(r"^>>> Generating: (.*)$", output, re.MULTILINE)
    if status or len(programs) < len(paths) or _DROPPED.search(output):
        lines = dict.fromkeys(
            line.removeprefix(">>> ") for line in output.splitlines() if not _CHATTER.match(line)
        )
        causes = (f"  {line:.300}" for line in list(lines)[:40])
        raise InputError("\n".join([f"{_names(paths)} does not compile:", *causes]))
    return [Path(program) for program in programs[-len(paths) :]]


def check_flowgraphs(paths: Sequence[Path]) -> None:
    """Compile flowgraphs, and load their programs without starting them.

    grcc alone lets bad syntax and imports pass.
    """
    with TemporaryDirectory(prefix="sdr-otac-") as folder:
        programs = [
            str(each) for each in compile_flowgraphs(paths, Path(folder)) if each.suffix == ".py"
        ]
        status, output = _call(
            [sys.executable, "-P", "-c", _LOAD_PROGRAMS, folder, str(paths[0].parent), *programs],
            paths,
        )
    if status:
        cause = output.strip().rpartition("\n")[2]
        raise InputError(f"{_names(paths)} compiles to a program that does not load: {cause}")


def _blocks_used(path: Path) -> set[str]:
    """The kinds of the enabled blocks."""
    import yaml

    text = read_text(path, LIMIT_BYTES)
    if "<flow_graph>" in text[:100]:  # from GNU Radio 3.7, which grcc converts
        return set()
    try:
        blocks = yaml.safe_load(text)["blocks"]
        return {
            str(block["id"])
            for block in blocks
            if block["states"].get("state") not in ("disabled", False)
        }
    except (yaml.YAMLError, RecursionError, AttributeError, KeyError, TypeError) as error:
        where = f" (line {mark.line + 1})" if (mark := getattr(error, "problem_mark", None)) else ""
        raise InputError(f"{path} is not a flowgraph as Companion saves it{where}.") from None


def _refuse_missing(used: dict[Path, set[str]], block_paths: list[Path]) -> None:
    """grcc leaves out a block that it does not know, without a word."""
    files = [
        file
        for path in block_paths
        for file in (path.rglob("*.block.yml") if path.is_dir() else [path])
    ]
    found = (
        re.search(rb"^id:\s*['\"]?(\w+)", file.read_bytes(), re.MULTILINE)
        for file in files
        if file.is_file()
    )
    known = {match[1].decode().rstrip("_") for match in found if match} | _BUILT_IN
    for path, kinds in used.items():
        if "options" in known and (missing := sorted(kinds - known)):
            raise InputError(
                f"{path} uses blocks that are not installed: {', '.join(missing)}. Install their "
                f"module, or add its folder to GRC_BLOCKS_PATH.{suggestion(missing[0], known)}"
            )


def _names(paths: Sequence[Path]) -> str:
    return " or ".join(map(str, paths))


def _call(command: list[str], paths: Sequence[Path]) -> tuple[int, str]:
    try:
        done = subprocess.run(
            command,
            stdin=DEVNULL,
            stdout=PIPE,
            stderr=STDOUT,
            env=_environment(),
            timeout=_COMPILE_S,
        )
    except subprocess.TimeoutExpired:
        raise InputError(
            f"{_names(paths)} did not compile in {_COMPILE_S} s. An expression may never end."
        ) from None
    return done.returncode, done.stdout.decode(errors="replace")


def _tool(name: str) -> list[str]:
    """The command that starts one of GNU Radio's tools with this Python.

    Their first line names the system's Python, which cannot import this package.
    """
    script = shutil.which(name) or shutil.which(name, path=os.defpath)
    if script is None:
        raise InputError(
            f"{name} is not installed. Run `sudo apt-get install gnuradio gir1.2-gtk-3.0`."
        )
    if find_spec("gnuradio") is None:
        raise InputError(f"{sys.executable} cannot import GNU Radio. {SYSTEM_VENV}")
    return [sys.executable, "-u", script]


def _environment() -> dict[str, str]:
    paths = [str(DEFINITIONS), *filter(None, [os.environ.get("GRC_BLOCKS_PATH")])]
    return {**os.environ, "GRC_BLOCKS_PATH": os.pathsep.join(paths)}
