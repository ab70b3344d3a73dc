"""Building the SoapySDR module, and keeping other modules out."""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from sdr_otac.support.errors import InputError, RunError
from sim_backend.emulators.usrp import module
from tests.support import library


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache" / "sdr-otac"


def compiler(tmp_path, monkeypatch, body):
    """A stand-in for g++, which finds its output's name in $out."""
    script = tmp_path / "compile.sh"
    script.write_text(f'while [ "$1" != -o ]; do shift; done; out=$2\n{body}\n')
    monkeypatch.setenv("CXX", f"sh {script}")


def test_of_several_builders_one_builds_and_none_sees_half_a_file(tmp_path, monkeypatch, cache):
    compiler(
        tmp_path,
        monkeypatch,
        f'echo >> {tmp_path}/runs; printf half > "$out"; sleep 0.3; printf whole > "$out"',
    )
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: module.build("0.8").read_text(), range(4)))
    assert found == ["whole"] * 4 and (tmp_path / "runs").read_text() == "\n"
    assert module.build("0.9") != module.build("0.8")


def test_a_failed_build_leaves_no_module_and_names_the_cause(tmp_path, monkeypatch, cache):
    compiler(
        tmp_path, monkeypatch, 'printf half > "$out"; echo "x.cpp:1: error: too old" >&2; exit 1'
    )
    with pytest.raises(RunError, match="too old"):
        module.build("0.8")
    assert not list(cache.rglob("*.so"))


@pytest.mark.parametrize(
    ("command", "cause"), [("absent++", "was not found"), ("g++ -nostdinc", "headers are missing")]
)
def test_a_missing_compiler_or_header_says_what_to_install(monkeypatch, cache, command, cause):
    monkeypatch.setenv("CXX", command)
    with pytest.raises(InputError, match=f"{cause}.*apt-get install g\\+\\+ libsoapysdr-dev"):
        module.build("0.8")


def test_a_cache_that_cannot_be_written_names_the_remedy(cache):
    cache.parent.write_text("a file")
    with pytest.raises(InputError, match="XDG_CACHE_HOME"):
        module.build("0.8")


def test_an_emulated_bench_keeps_soapysdr_from_loading_other_modules(tmp_path, monkeypatch):
    """A copy of our own module stands for one that would search the network."""
    other = shutil.copy(module.build(library("SoapySDR").getABIVersion()), tmp_path / "other.so")
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", str(tmp_path))
    look = (
        "import SoapySDR; SoapySDR.Device.enumerate('driver=emulated_usrp'); "
        "print(open('/proc/self/maps').read())"
    )
    for first, loaded in [
        ("", True),
        ("from sim_backend.emulators.usrp import module; module.prepare();", False),
    ]:
        done = subprocess.run(
            [sys.executable, "-c", first + look], capture_output=True, text=True, check=True
        )
        assert (str(other) in done.stdout) == loaded
