"""Companion and its compiler, started with our blocks on their path and with the Python that has this package."""

import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import NoReturn

from sdr_otac.errors import InputError
from sdr_otac.files.text import MIB
from sdr_otac.grc.catalogue import DEFINITIONS
from sdr_otac.radios.libraries import SYSTEM_VENV

LIMIT_BYTES = 16 * MIB
_COMPILE_S = 120
#: grcc reports a connection that it could not make, drops it, and exits with status 0.
_DROPPED = re.compile(r"^>>> Error: (.*)$", re.MULTILINE)
_CHATTER = re.compile(
    r"^(<<<|Block paths|\t/|>>> (Loading|Generating|Warning)|\*{10}|Compilation error|  |Traceback|$)"
)


def has_display() -> bool:
    return not sys.platform.startswith("linux") or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def open_companion(path: Path) -> NoReturn:
    """Become GNU Radio Companion, with `path` open."""
    command = [*_tool("gnuradio-companion"), str(path)]
    sys.stdout.flush()
    os.execve(command[0], command, _environment())


def require_companion() -> None:
    """Refuse early where Companion cannot open its window."""
    _tool("gnuradio-companion")
    if not has_display():
        raise InputError("Companion needs a display, and DISPLAY is not set. Use `ssh -X`, or add --run or --check.")


def compile_flowgraph(path: Path, folder: Path) -> Path:
    """Compile `path` with grcc into `folder`, which must be empty, and return the program."""
    if path.stat().st_size > LIMIT_BYTES:
        raise InputError(f"{path} is larger than {LIMIT_BYTES // MIB} MiB, the limit for a flowgraph.")
    status, output = _call([*_tool("grcc"), "--output", str(folder), str(path)], path)
    programs = re.findall(r"^>>> Generating: (.*)$", output, re.MULTILINE)
    if status or not programs or _DROPPED.search(output):
        lines = dict.fromkeys(line.removeprefix(">>> ") for line in output.splitlines() if not _CHATTER.match(line))
        raise InputError("\n".join([f"{path} does not compile:", *(f"  {line:.300}" for line in list(lines)[:40])]))
    return Path(programs[-1])


def check_program(program: Path, source: Path) -> None:
    """Load a compiled program without starting it. grcc lets bad syntax and missing modules pass."""
    if program.suffix == ".py":
        code = "import runpy, sys; sys.path[:0] = sys.argv[2:]; runpy.run_path(sys.argv[1])"
        folders = [str(program.parent), str(source.parent)]
        status, output = _call([sys.executable, "-P", "-c", code, str(program), *folders], source)
        if status:
            cause = output.strip().rpartition("\n")[2]
            raise InputError(f"{source} compiles to a program that does not load: {cause}")


def _call(command: list[str], source: Path) -> tuple[int, str]:
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    try:
        done = subprocess.run(command, env=_environment(), timeout=_COMPILE_S, **pipes)  # type: ignore[call-overload]
    except subprocess.TimeoutExpired:
        raise InputError(f"{source} did not compile in {_COMPILE_S} s. One of its expressions may never end.") from None
    return done.returncode, done.stdout.decode(errors="replace")


def _tool(name: str) -> list[str]:
    """The tools name the system's Python in their first line, and that one cannot import this package."""
    script = shutil.which(name) or shutil.which(name, path=os.defpath)
    if script is None:
        raise InputError(f"{name} is not installed. Run `sudo apt-get install gnuradio gir1.2-gtk-3.0`.")
    if find_spec("gnuradio") is None:
        raise InputError(f"{sys.executable} cannot import GNU Radio. {SYSTEM_VENV}")
    return [sys.executable, "-u", script]


def _environment() -> dict[str, str]:
    paths = [str(DEFINITIONS), *filter(None, [os.environ.get("GRC_BLOCKS_PATH")])]
    return {**os.environ, "GRC_BLOCKS_PATH": os.pathsep.join(paths)}
