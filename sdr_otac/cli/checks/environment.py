"""Checks of the libraries.

Each is imported in a process of its own, for a broken binding can crash Python.
"""

import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from sdr_otac.cli.checks.findings import Finding
from sdr_otac.radios import libraries
from sdr_otac.support.version import __version__

_SYSTEM_PYTHON = "/usr/bin/python3"
_IMPORT_S = 120
_CORE = ("numpy", "scipy", "numba", "pydantic", "matplotlib", "sigmf")
_OLDEST_PYADI = (0, 0, 18)


@dataclass(frozen=True)
class Attempt:
    """The outcome of running a line of Python: what it printed, and its complaints if it failed."""

    output: str
    errors: str | None

    @property
    def cause(self) -> str:
        """The last line of the complaints."""
        return (self.errors or "").strip().rpartition("\n")[2]

    def lacks(self, module: str) -> bool:
        return f"No module named '{module}'" in self.cause


def check_environment() -> Iterator[Finding]:
    """Python, the core's libraries, and those of the radios, GNU Radio and Dask.

    No device is looked for.
    """
    python = f"Python {platform.python_version()} ({sys.executable})"
    computer = f"{platform.system()} {platform.machine()}"
    yield Finding("ok", "sdr-otac", f"{__version__}, {python} on {computer}")
    yield judge_core(_attempt(f"import {', '.join(_CORE)}"))
    yield judge_pluto(_attempt("import adi, iio; print(*iio.version[:2], sep='.')"))
    # Modules are listed as files. Loading one could start its search for devices.
    soapy = _attempt("import SoapySDR as s; print(s.getLibVersion(), *s.listModules(), sep='\\n')")
    yield from judge_soapy(soapy)
    yield judge_gnuradio(_attempt("from gnuradio import gr, blocks; print(gr.version())"))
    if libraries.installed_version("distributed"):
        yield Finding("ok", "Dask", _versions("dask", "distributed"))
    else:
        text = "It is not installed. For --scheduler run `pip install 'dask[distributed]'`."
        yield Finding("note", "Dask", text)


def judge_core(attempt: Attempt) -> Finding:
    """Whether the libraries of a simulation import."""
    if attempt.errors is not None:
        remedy = "Install sdr-otac again with pip, in a new venv."
        return Finding(
            "problem", "Simulation", f"A library does not import ({attempt.cause}). {remedy}"
        )
    return Finding("ok", "Simulation", _versions(*_CORE))


def judge_pluto(attempt: Attempt) -> Finding:
    """Whether pyadi-iio and libiio import, in versions that the driver can use."""
    if attempt.errors is not None:
        absent = attempt.lacks("adi") or attempt.lacks("iio")
        remedy = libraries.remedy("adi", attempt.cause, absent=absent)
        return Finding("note" if absent else "problem", "Pluto", remedy)
    found = f"{_versions('pyadi-iio', 'pylibiio')}, libiio {attempt.output}"
    if not attempt.output.startswith("0."):
        remedy = (
            "The driver needs libiio 0: run `sudo apt-get install libiio0` and "
            "`pip install 'pylibiio<1'`."
        )
        return Finding("problem", "Pluto", f"{found}. {remedy}")
    version = tuple(map(int, re.findall(r"\d+", libraries.installed_version("pyadi-iio") or "")))
    if version and version < _OLDEST_PYADI:
        remedy = "That pyadi-iio is too old: run `pip install -U pyadi-iio`."
        return Finding("problem", "Pluto", f"{found}. {remedy}")
    return Finding("ok", "Pluto", found)


def judge_soapy(attempt: Attempt) -> Iterator[Finding]:
    """Whether SoapySDR imports, and has what real and emulated USRPs need."""
    if attempt.errors is not None:
        absent = attempt.lacks("SoapySDR")
        if absent and _system_has("SoapySDR"):
            yield _hidden_by_venv("SoapySDR", "SoapySDR")
        else:
            remedy = libraries.remedy("SoapySDR", attempt.cause, absent=absent)
            yield Finding("note" if absent else "problem", "SoapySDR", remedy)
        return
    version, *paths = attempt.output.splitlines()
    modules = [Path(path).stem.removeprefix("lib").removesuffix("Support") for path in paths]
    yield Finding("ok", "SoapySDR", f"{version}, with modules: {', '.join(modules) or 'none'}")
    if not any("uhd" in module.lower() for module in modules):
        remedy = "For real USRPs run `sudo apt-get install soapysdr-module-uhd uhd-host`."
        yield Finding("note", "USRP", f"SoapySDR has no UHD module. {remedy}")
    headers = any(
        Path(prefix, "include/SoapySDR/Device.hpp").exists()
        for prefix in ("/usr", "/usr/local", sys.prefix)
    )
    if not (headers and shutil.which("g++")):
        remedy = "Run `sudo apt-get install g++ libsoapysdr-dev`."
        text = f"The emulated USRP is built with g++ and SoapySDR's headers. {remedy}"
        yield Finding("note", "Emulators", text)


def judge_gnuradio(attempt: Attempt) -> Finding:
    """Whether GNU Radio 3.10 imports."""
    if attempt.errors is None:
        if attempt.output.removeprefix("v").startswith("3.10."):
            return Finding("ok", "GNU Radio", attempt.output)
        return Finding(
            "note", "GNU Radio", f"{attempt.output}. The blocks are written for 3.10: install that."
        )
    if attempt.lacks("gnuradio"):
        if _system_has("gnuradio"):
            return _hidden_by_venv("GNU Radio", "gnuradio")
        remedy = f"For `sdr-otac grc` run `sudo apt-get install gnuradio`. {libraries.SYSTEM_VENV}"
        return Finding("note", "GNU Radio", f"It is not installed. {remedy}")
    if "_ARRAY_API not found" in attempt.errors or "compiled using NumPy 1" in attempt.errors:
        clash = f"It was built for NumPy 1, and this Python has {_versions('numpy')}."
        return Finding(
            "problem", "GNU Radio", f"{clash} Run `pip install 'numpy<2' scipy numba matplotlib`."
        )
    remedy = f"Run `sudo apt-get install --reinstall gnuradio`. {libraries.SYSTEM_VENV}"
    return Finding("problem", "GNU Radio", f"It does not import ({attempt.cause}). {remedy}")


def _hidden_by_venv(subject: str, module: str) -> Finding:
    text = f"The system has {module}, but this Python cannot see it. {libraries.SYSTEM_VENV}"
    return Finding("note", subject, text)


def _system_has(module: str) -> bool:
    code = f"import importlib.util as u; print(u.find_spec({module!r}) is not None)"
    return _attempt(code, (_SYSTEM_PYTHON, "-I")).output == "True"


def _versions(*distributions: str) -> str:
    return ", ".join(
        f"{name} {libraries.installed_version(name) or '(not from pip)'}" for name in distributions
    )


def _attempt(code: str, python: tuple[str, ...] = (sys.executable, "-P")) -> Attempt:
    try:
        done = subprocess.run(
            [*python, "-c", code],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_IMPORT_S,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return Attempt("", str(error))
    if done.returncode < 0:
        return Attempt("", f"{done.stderr}\nPython crashed with signal {-done.returncode}")
    return Attempt(done.stdout.strip(), done.stderr if done.returncode else None)
