"""Building the emulated USRP's C++ front ends on first use, into a shared cache."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from sdr_otac.support.errors import InputError, RunError

_HERE = Path(__file__).parent
_SHARED_HEADER = _HERE / "client.hpp"
_FLAGS = ("-std=c++17", "-O0", "-shared", "-fPIC", "-fvisibility=hidden")
_BUILD_LIMIT_S = 300


@dataclass(frozen=True)
class Recipe:
    """A shared library of ours that plugs into a vendor's.

    Attributes:
        library: The vendor's library, as the linker names it.
        headers: The folders of the headers that it includes.
        packages: Debian's packages with those headers.
        versions: The vendor's releases that it is written for.
    """

    source: str
    product: str
    library: str
    headers: tuple[str, ...]
    packages: str
    versions: str


def build(recipe: Recipe, version: object) -> Path:
    """The built library, from the cache if it is there.

    Of several processes one builds, and the others wait.

    Args:
        version: Of the vendor's library. Each has a build of its own.
    """
    sources = [path.read_bytes() for path in (_HERE / recipe.source, _SHARED_HEADER)]
    key = hashlib.sha256(repr((sources, _FLAGS, version, platform.machine())).encode()).hexdigest()
    folder = _cache() / f"{recipe.library.lower()}-{key[:16]}"
    product = folder / recipe.product
    if product.exists():
        return product
    try:
        (folder / "empty").mkdir(parents=True, exist_ok=True)
        with (
            FileLock(folder / "lock", timeout=_BUILD_LIMIT_S + 10),
            tempfile.TemporaryDirectory(dir=folder) as scratch,
        ):
            if not product.exists():
                _compile(recipe, Path(scratch, "module")).replace(product)
    except (Timeout, subprocess.TimeoutExpired):
        raise RunError(
            f"Building the emulated USRP took over {_BUILD_LIMIT_S} s. Try again on a quieter host."
        ) from None
    except OSError as error:
        raise unwritable(folder, error) from None
    return product


def unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"Cannot build the emulated USRP in {folder}: {error.strerror}. Set XDG_CACHE_HOME to a "
        "folder of yours."
    )


def _cache() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME", ""))
    return (home if home.is_absolute() else Path.home() / ".cache") / "sdr-otac"


def _compile(recipe: Recipe, target: Path) -> Path:
    compiler = shlex.split(os.environ.get("CXX", "")) or ["g++"]
    install = f"Run `sudo apt-get install g++ {recipe.packages}`."
    if shutil.which(compiler[0]) is None:
        raise InputError(
            f"The emulated USRP is built on first use, and {compiler[0]} was not found. {install}"
        )
    done = subprocess.run(
        [*compiler, *_FLAGS, str(_HERE / recipe.source), "-o", str(target), f"-l{recipe.library}"],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
        timeout=_BUILD_LIMIT_S,
        env={**os.environ, "LC_ALL": "C"},
    )
    if done.returncode:
        lines = done.stderr.splitlines()
        cause = next(
            (line for line in lines if "error" in line or "cannot find" in line),
            f"status {done.returncode}",
        )
        if (
            any(f" {folder}/" in cause for folder in recipe.headers)
            or f"-l{recipe.library}" in cause
        ):
            raise InputError(
                f"The emulated USRP is built on first use, and some headers are missing. {install}"
            )
        raise RunError(
            f"{compiler[0]} failed to build the emulated USRP ({cause}). It needs C++17 and "
            f"{recipe.versions}."
        )
    return target
