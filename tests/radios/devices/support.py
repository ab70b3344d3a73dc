"""Small flawless emulated benches, worked by the real drivers through the vendors' libraries."""

import time
from contextlib import contextmanager

import numpy as np

from sdr_otac.bench.opening import make_radios, make_site
from sdr_otac.bench.settings import BenchSettings
from sim_backend.emulators import Emulator
from tests.support import library

CEILING_DB = {"pluto": -10.0, "usrp": 70.0}
LOWEST_DB = {"pluto": -89.75, "usrp": 0.0}
#: At the ceiling a signal 12 dB below full scale arrives 30 dB above the noise, which lies at -60
#: dBFS.
AIR = {"link_spread_db": 0, "link_snr_db": 30, "noise_dbfs": -60}
LINK_DB = -60 + 30 + 12


def entry(name, kind):
    """`kind` is "pluto", "usrp", or another model of SoapySDR radio."""
    make = "pluto" if kind == "pluto" else "usrp"
    library("adi" if make == "pluto" else "SoapySDR")
    keys = {"receive_only": True} if kind == "receiver" else {"max_tx_gain_db": CEILING_DB[make]}
    options = {} if kind == make else {"emulate": {"model": kind}}
    return {"name": name, "driver": f"emulated-{make}", "options": options, **keys}


def bench_of(*kinds, **keys):
    """A bench of radios called a, b, c, ..."""
    radios = [entry(name, kind) for name, kind in zip("abcde", kinds, strict=False)]
    return BenchSettings.model_validate(
        {"frequency_hz": 915e6, "air": AIR, "radios": radios, **keys}
    )


def emulate(*kinds, overrides=None, **keys):
    return Emulator(bench_of(*kinds, **keys), overrides)


@contextmanager
def drivers(bench):
    """The bench's radios, not yet open, and closed at the end."""
    radios = make_radios(bench, make_site(bench))
    try:
        yield radios
    finally:
        for radio in radios:
            radio.close()


@contextmanager
def opened(*kinds, **keys):
    """The emulator, followed by its open radios."""
    with emulate(*kinds, **keys) as emulator, drivers(emulator.bench) as radios:
        for radio in radios:
            radio.open()
        yield emulator, *radios


def bench_file(emulator, folder):
    """The file that a user would write for these radios."""
    path = folder / "bench.toml"
    path.write_text(emulator.bench.model_copy(update={"air": {}}).to_toml())
    return path


def tone(amplitude=0.25, cycles=125, count=1000):
    return (amplitude * np.exp(2j * np.pi * cycles * np.arange(count) / count)).astype(np.complex64)


def heard(radio, count=4000):
    capture = radio.capture(count)
    assert (capture.fault, len(capture.samples)) == (None, count)
    return capture.samples


def power_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2))


def frequency_hz(samples):
    """Of one strong tone, at 1 MS/s."""
    return (
        np.polyfit(np.arange(len(samples)), np.unwrap(np.angle(samples)), 1)[0] / (2 * np.pi) * 1e6
    )


def until(condition, patience_s=120):
    deadline = time.monotonic() + patience_s
    while not condition():
        assert time.monotonic() < deadline, "the awaited state never came"
        time.sleep(0.002)
