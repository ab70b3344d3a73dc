"""Small benches with known links, and the vendors' libraries used directly, without the project's
drivers.
"""

import os
import subprocess
import sys
from contextlib import contextmanager

import numpy as np

from sdr_otac.bench.settings import BenchSettings
from sim_backend.emulators import Emulator
from tests.support import ROOT, library

FREQUENCY_HZ = 915_000_000
RATE_HZ = 1_000_000
#: The noise of `emulator`. A signal 12 dB below full scale arrives 40 dB above it.
NOISE_DBFS = -60.0
LINK_DB = NOISE_DBFS + 40 + 12
PATIENCE_US = 60_000_000
TX = 0
RX = 1


def emulator(*makes, air=None, emulate=None, **options):
    """Radios a, b, ... on equal links without flaws."""
    radios = [
        {
            "name": name,
            "driver": f"emulated-{make}",
            "max_tx_gain_db": 0,
            "options": {"emulate": emulate or {}},
        }
        if make != "pluto"
        else {"name": name, "driver": "emulated-pluto", "max_tx_gain_db": 0}
        for name, make in zip("abcde", makes, strict=False)
    ]
    table = {"link_spread_db": 0, "link_snr_db": 40, "noise_dbfs": NOISE_DBFS, **(air or {})}
    return Emulator(BenchSettings(frequency_hz=FREQUENCY_HZ, radios=radios, air=table), **options)


def tone(count, level_db=-12.0, period=8):
    return (10 ** (level_db / 20) * np.exp(2j * np.pi * np.arange(count) / period)).astype(
        np.complex64
    )


def level_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2) + 1e-30)


def frequency_hz(samples, rate_hz=RATE_HZ):
    """Of one tone, from the slope of its phase."""
    return (
        np.polyfit(np.arange(len(samples)), np.unwrap(np.angle(samples)), 1)[0]
        / (2 * np.pi)
        * rate_hz
    )


def breaks(samples):
    """How often one tone jumps in phase or drops out."""
    turn = np.vdot(samples[:-1], samples[1:])
    errors = np.abs(samples[1:] - samples[:-1] * turn / abs(turn))
    return int(np.sum(errors > 0.25 * np.median(np.abs(samples))))


@contextmanager
def pluto(address, *, manual=True, tuned=True):
    sdr = library("adi").Pluto(library("iio").Context(address))
    try:
        if tuned:
            sdr.sample_rate = RATE_HZ
            sdr.rx_lo = sdr.tx_lo = FREQUENCY_HZ
            sdr.tx_cyclic_buffer = True
        if tuned and manual:
            sdr.gain_control_mode_chan0 = "manual"
            sdr.rx_hardwaregain_chan0 = 30
        yield sdr
    finally:
        sdr.tx_destroy_buffer()
        sdr.rx_destroy_buffer()
        vars(sdr).clear()  # so that it disconnects now, and not whenever it is collected


class Usrp:
    """A SoapySDR device at nominal gains, with both streams."""

    def __init__(self, address, antenna="TX/RX", form="CF32"):
        self.device = device = library("SoapySDR").Device(address)
        ways = [way for way in (TX, RX) if device.getNumChannels(way)]
        for way in ways:
            device.setSampleRate(way, 0, RATE_HZ)
            device.setFrequency(way, 0, FREQUENCY_HZ)
            device.setGain(way, 0, 70 if way == TX else 30)
        device.setAntenna(RX, 0, antenna)
        self.streams = {way: device.setupStream(way, form) for way in ways}

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for stream in self.streams.values():
            self.device.closeStream(stream)
        self.device.close()

    def write(self, samples, flags=0, nanoseconds=0, timeout_us=PATIENCE_US):
        return self.device.writeStream(
            self.streams[TX], [samples], len(samples), flags, nanoseconds, timeout_us
        ).ret

    def send(self, samples, nanoseconds=None, end=True):
        sent = 0
        while sent < len(samples):
            timed = nanoseconds is not None and not sent
            count = self.write(samples[sent:], 2 * end | 4 * timed, nanoseconds if timed else 0)
            assert count > 0
            sent += count

    def status(self, timeout_us=PATIENCE_US):
        return self.device.readStreamStatus(self.streams[TX], timeout_us)

    def arm(self, count=0, nanoseconds=None):
        flags = 2 * bool(count) | 4 * (nanoseconds is not None)
        return self.device.activateStream(self.streams[RX], flags, nanoseconds or 0, count)

    def read(self, count, timeout_us=PATIENCE_US):
        buffer = np.zeros(count, np.complex64)
        result = self.device.readStream(self.streams[RX], [buffer], count, 0, timeout_us)
        return result, buffer[: max(result.ret, 0)]

    def collect(self, count):
        pieces = []
        while (left := count - sum(map(len, pieces))) > 0:
            result, samples = self.read(left)
            assert result.ret > 0, result.ret
            pieces.append(samples)
        return np.concatenate(pieces)

    def capture(self, count):
        assert self.arm(count) == 0
        return self.collect(count)


def outside(bench, *words):
    """Run a program that has the bench's environment."""
    done = subprocess.run(
        words, env={**os.environ, **bench.environment}, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def kill_after(bench, code):
    """Run `code`, with this module's names, in a process that is then killed.

    Gives the state of radio a before.
    """
    head = f"from {__name__} import *\naddress = {bench.addresses['a']!r}"
    script = f"{head}\n{code}\nprint(flush=True)\ninput()"
    environment = {**os.environ, **bench.environment}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-c", script], env=environment, cwd=ROOT, **pipes
    ) as child:
        try:
            assert child.stdout.readline() == b"\n"
            return bench.transmitter("a")
        finally:
            child.kill()
