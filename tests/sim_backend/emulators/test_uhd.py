"""The UHD plug-in: it is found by unmodified programs, searches nothing, and compiles against newer
headers.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sdr_otac.support.errors import InputError
from sim_backend.emulators.usrp import uhd
from tests.sim_backend.emulators.support import emulator, outside

#: Stands between a program and the C library, and prints the type of every Internet socket that is
#: made.
WATCH_SOCKETS = """
#include <cstdio>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>
extern "C" int socket(int family, int type, int protocol) {
    const bool tcp = family == AF_INET && (type & 15) == SOCK_STREAM;
    if (family != AF_UNIX) fprintf(stderr, "socket %s\\n", tcp ? "tcp" : "other");
    return syscall(SYS_socket, family, type, protocol);
}
"""


def test_the_probe_goes_through_the_real_libraries_and_opens_no_socket_that_could_search(tmp_path):
    """UHD's finders search by UDP broadcasts.

    The plug-in's own sockets are TCP, to a fixed 127.0.0.1.
    """
    watcher = tmp_path / "watch.so"
    subprocess.run(
        ["g++", "-xc++", "-shared", "-fPIC", "-o", watcher, "-"],
        input=WATCH_SOCKETS.encode(),
        check=True,
    )
    with emulator("uhd") as bench:
        done = outside(
            bench, "env", f"LD_PRELOAD={watcher}", "SoapySDRUtil", f"--probe={bench.addresses['a']}"
        )
        assert "Available factories... uhd\n" in outside(bench, "SoapySDRUtil", "--info").stdout
    for fact in (
        "driver=sdr_otac",
        "hardware=B210",
        "mboard_serial=a",
        "[0, 89.75, 0.25] dB",
        "ref_locked",
    ):
        assert fact in done.stdout
    assert set(re.findall(r"socket (\w+)", done.stderr)) == {"tcp"}


def test_one_bench_can_hold_radios_behind_both_modules():
    code = (
        "import sys, SoapySDR; "
        "print(*(SoapySDR.Device(each).getDriverKey() for each in sys.argv[1:]))"
    )
    with emulator("usrp", "uhd") as bench:
        assert (
            outside(bench, sys.executable, "-c", code, *bench.addresses.values()).stdout
            == "emulated_usrp sdr_otac\n"
        )


def test_the_streamers_have_the_methods_that_uhd_4_8_adds(tmp_path):
    """Where the installed headers are older, those pure virtual methods are put into a copy."""
    header = Path(shutil.copytree("/usr/include/uhd", tmp_path / "uhd"), "stream.hpp")
    text = header.read_text()
    if "post_input_action" not in text:
        text = text.replace(
            "namespace uhd {", "namespace uhd {\nnamespace rfnoc { struct action_info; }", 1
        )
        for direction, side in (("rx", "input"), ("tx", "output")):
            arguments = "const std::shared_ptr<rfnoc::action_info>&, const size_t"
            method = f"virtual void post_{side}_action({arguments}) = 0;"
            text, found = re.subn(
                rf"virtual ~{direction}_streamer\(void\);", rf"\g<0> {method}", text
            )
            assert found == 1
    header.write_text(text)
    source = Path(uhd.__file__).with_name("uhd_device.cpp")
    subprocess.run(["g++", "-std=c++17", "-fsyntax-only", f"-I{tmp_path}", source], check=True)


def test_a_missing_soapyuhd_says_what_to_install(monkeypatch):
    monkeypatch.setattr(uhd, "_SOAPY_UHD", "absent.so")
    with pytest.raises(InputError, match="apt-get install soapysdr-module-uhd"):
        uhd.prepare()
