"""Two ports on a quiet air, and ways to measure what passes between them."""

import numpy as np
import pytest

from sdr_otac.support.streams import Streams
from sim_backend.air.air import Air

FREQUENCY_HZ = 915e6
RATE_HZ = 1e6
PERIOD = 1024


def pair(**keys):
    """A sender and a listener, on a link of gain 1 whose noise is 112 dB under full scale."""
    air = Air(
        {"noise_dbfs": -112.0, "link_snr_db": 100.0, **keys},
        ["a", "b"],
        FREQUENCY_HZ,
        RATE_HZ,
        Streams(0),
    )
    return air.ports


def tone(cycles, amplitude=0.25):
    return (amplitude * np.exp(2j * np.pi * cycles * np.arange(PERIOD) / PERIOD)).astype(
        np.complex64
    )


def hear_cyclic(sender, listener, samples, count=8 * PERIOD):
    """`count` samples of a repeated buffer, as `tones` sends and listens."""
    sender.start_cyclic(samples)
    listener.air.advance(0.02)
    return listener.receive(count).samples.astype(complex)


def hear_timed(sender, listener, samples, count=8 * PERIOD):
    """`count` samples from within a burst that repeats `samples`, on given ticks, as `burst` sends
    and listens.
    """
    sender.stop()
    assert sender.send_at(np.resize(samples, count + 2 * PERIOD), sender.now() + 100)
    heard = listener.receive(count, listener.now() + 100 + PERIOD).samples.astype(complex)
    sender.finish_sending()
    return heard


#: Runs a test for both ways of sending.
both_ways = pytest.mark.parametrize("hear", [hear_cyclic, hear_timed], ids=["cyclic", "timed"])


def db(power):
    return 10 * np.log10(power)


def power_db(samples):
    return db(np.mean(np.abs(samples) ** 2))


def line_db(samples, cycles):
    return db(
        np.abs(np.mean(samples * np.exp(-2j * np.pi * cycles * np.arange(len(samples)) / PERIOD)))
        ** 2
    )


def frequency_hz(samples):
    cycles = np.unwrap(np.angle(samples.astype(complex))) / (2 * np.pi)
    return np.polyfit(np.arange(len(samples)), cycles, 1)[0] * RATE_HZ


def arrival(sender, listener):
    """By how many samples a Gaussian pulse misses its place, when both go by their own clocks."""
    pulse = 0.5 * np.exp(-(((np.arange(128) - 64) / 6) ** 2)).astype(np.complex64)
    tick = sender.now() + 500
    assert sender.send_at(pulse, tick)
    power = np.abs(listener.receive(128, tick).samples) ** 2
    return power @ np.arange(128) / power.sum() - 64


def same_time(*ports):
    for port in ports:
        port.set_clock(0.0)
    return ports


def sine(port, what, time_s):
    return np.sin(2 * np.pi * time_s / port.hidden.drift_period_s + port.hidden.phases_rad[what])
