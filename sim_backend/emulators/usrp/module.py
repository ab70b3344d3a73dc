"""Building the SoapySDR module on first use, and letting SoapySDR load it and no other."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

from filelock import FileLock, Timeout

from sdr_otac.errors import InputError, RunError
from sdr_otac.radios import libraries

DRIVER = "emulated_usrp"
SOURCE = Path(__file__).with_name("module.cpp")

_FLAGS = ("-std=c++17", "-O1", "-shared", "-fPIC", "-fvisibility=hidden")
_BUILD_LIMIT_S = 300
_INSTALL = "Run `sudo apt-get install g++ libsoapysdr-dev`."


def prepare() -> dict[str, str]:
    """Make the module usable in this process, and return the environment with which others find it."""
    api = libraries.load("SoapySDR")
    module = build(api.getABIVersion())
    # Loading one module by name turns off SoapySDR's own loading of all the others, some of which search the network.
    error = api.loadModule(str(module))
    if error and "already loaded" not in error:
        raise RunError(f"SoapySDR cannot load the emulated USRP ({error}). Remove {module.parent}, and try again.")
    return {"SOAPY_SDR_PLUGIN_PATH": str(module.parent), "SOAPY_SDR_ROOT": str(module.parent / "empty")}


def build(abi_version: str) -> Path:
    """The built module, from the cache if it is there. Of several processes one builds, and the others wait."""
    key = hashlib.sha256(repr((SOURCE.read_bytes(), _FLAGS, abi_version, platform.machine())).encode()).hexdigest()
    folder = _cache() / f"soapy-{key[:16]}"
    module = folder / f"{DRIVER}.so"
    if module.exists():
        return module
    try:
        (folder / "empty").mkdir(parents=True, exist_ok=True)
        with FileLock(folder / "lock", timeout=_BUILD_LIMIT_S + 10), tempfile.TemporaryDirectory(dir=folder) as scratch:
            if not module.exists():
                _compile(Path(scratch, "module")).replace(module)
    except (Timeout, subprocess.TimeoutExpired):
        raise RunError(
            f"Building the emulated USRP took over {_BUILD_LIMIT_S} s. Try again on a quieter host."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot build the emulated USRP in {folder}: {error.strerror}. Set XDG_CACHE_HOME to a folder of yours."
        ) from None
    return module


def _cache() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (home if home.is_absolute() else Path.home() / ".cache") / "sdr-otac"


def _compile(target: Path) -> Path:
    compiler = shlex.split(os.environ.get("CXX", "")) or ["g++"]
    if shutil.which(compiler[0]) is None:
        raise InputError(f"The emulated USRP is built on first use, and {compiler[0]} was not found. {_INSTALL}")
    done = subprocess.run(
        [*compiler, *_FLAGS, str(SOURCE), "-o", str(target), "-lSoapySDR"],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=_BUILD_LIMIT_S,
        env={**os.environ, "LC_ALL": "C"},
    )
    if done.returncode:
        lines = done.stderr.splitlines()
        cause = next((line for line in lines if "error" in line or "cannot find" in line), f"status {done.returncode}")
        if "SoapySDR/Device.hpp" in cause or "-lSoapySDR" in cause:
            raise InputError(f"The emulated USRP is built on first use, and SoapySDR's headers are missing. {_INSTALL}")
        raise RunError(f"{compiler[0]} failed to build the emulated USRP ({cause}). It needs C++17 and SoapySDR 0.8.")
    return target
