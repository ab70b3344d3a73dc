"""Simulated benches whose radios can be made to block, fail and misbehave."""

from contextlib import contextmanager

import numpy as np
import pytest

from sdr_otac.bench import opening
from sdr_otac.bench.medium import open_medium
from sdr_otac.bench.profile import Profile, RadioProfile
from sdr_otac.bench.settings import load_bench
from sdr_otac.method.protocol.medium import Frame
from sdr_otac.radios.base import Capabilities
from sdr_otac.support.errors import RadioError

MODES = {
    "tones": {},
    "shared": {"waveform": "burst", "sync": "shared"},
    "beacon": {"waveform": "burst", "sync": "beacon"},
}
every_mode = pytest.mark.parametrize("mode", MODES)
timed_modes = pytest.mark.parametrize("mode", ["shared", "beacon"])

SLOTS = 6
POWERS = np.linspace(0, 1, SLOTS, dtype=np.float32)
#: With `make_bench`, every link has this power gain, and every receiver this noise.
GAIN = 0.1
NOISE = 10**-5.2


def make_bench(mode="tones", radios=3, **overrides):
    """Keys are dotted, with `__` for the dot."""
    bench = load_bench("sim-clean")
    air = {"link_snr_db": 30.0, "link_spread_db": 0.0, "noise_dbfs": -52.0}
    bench = bench.model_copy(update={"radios": bench.radios[:radios], "air": air})
    return load_bench(
        bench,
        {**MODES[mode], **{key.replace("__", "."): value for key, value in overrides.items()}},
    )


def make_profile(bench, latency_samples=None, **each):
    """The true profile of a flawless `make_bench`, with the same changes for each radio."""
    count = len(bench.radios)
    entry = {"driver": "sim", "tx_gain_db": 0.0, "rx_gain_db": 30.0, "noise_power": NOISE, **each}
    return Profile(
        **{key: getattr(bench, key) for key in ("frequency_hz", "rate_hz", "sync", "air")},
        link_gain=(GAIN * (1 - np.eye(count))).tolist(),
        latency_samples=latency_samples,
        radios=[RadioProfile(name=spec.name, **entry) for spec in bench.radios],
    )


class Rigged:
    """A simulated radio behind hooks.

    `hooks[method]` is called in its place, with the real method first.
    """

    def __init__(self, radio, blocking):
        self.inner = radio
        self.blocking = blocking
        self.hooks = {}
        self.calls = []
        self.unplugged = False

    @property
    def capabilities(self):
        return Capabilities(**{**vars(self.inner.capabilities), "blocking": self.blocking})

    def unplug(self):
        """It loses its power, and with it what it was sending, its settings and its time."""
        self.unplugged = True
        self.inner.close()
        self.inner.port.set_clock(1234.5)

    def share_time(self, peers):
        self._call("share_time", [peer.inner for peer in peers])

    def _call(self, name, *arguments, **keywords):
        self.calls.append(name)
        if self.unplugged and name != "close":
            raise RadioError(f"Radio {self.name!r} is unplugged.")

        def real(*arguments):
            with self.inner.port.air.lock:
                return getattr(self.inner, name)(*arguments, **keywords)

        return self.hooks[name](real, *arguments) if name in self.hooks else real(*arguments)

    def __getattr__(self, name):
        value = getattr(self.inner, name)
        return (
            (lambda *arguments, **keywords: self._call(name, *arguments, **keywords))
            if callable(value)
            else value
        )


class Rig:
    """An open medium, its radios and its air."""

    def __init__(self, medium, radios):
        self.medium = medium
        self.radios = radios
        self.air = radios[0].port.air
        self.round_index = 0

    def round(self, senders=(0,)):
        """What those who do not send hear."""
        listeners = np.setdiff1d(np.arange(len(self.radios)), senders)
        frame = Frame(
            self.round_index,
            np.array(senders, int),
            listeners,
            np.tile(POWERS, (len(senders), 1)),
            1,
        )
        self.round_index += 1
        return self.medium.exchange(frame)

    def good_round(self, senders=(0,), heard_from=None, lost=None, gain=GAIN):
        heard = self.round(senders)
        count = len(senders) if heard_from is None else heard_from
        assert heard.lost == (lost or {})
        listeners = [agent for agent in range(len(self.radios)) if agent not in senders]
        for agent, energies in zip(listeners, heard.energies, strict=True):
            if agent not in heard.lost:  # several senders beat against one another
                assert energies / gain == pytest.approx(
                    count * POWERS, abs=0.03, rel=0.03 if count < 2 else 0.45
                )
        assert not self.air.radiating()


@contextmanager
def rigging(blocking=False, hooks=None):
    """Radios that are made inside are `Rigged`, and are put in the list that this gives.

    `blocking` is for all, or is the set of those that block.
    """
    made = []
    make_radios = opening.make_radios

    def make_rigged(bench, site):
        made[:] = [
            Rigged(radio, agent in blocking if isinstance(blocking, set) else blocking)
            for agent, radio in enumerate(make_radios(bench, site))
        ]
        for agent, radio in enumerate(made):
            radio.hooks |= (hooks or {}).get(agent, {})
        return made

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(opening, "make_radios", make_rigged)
        yield made


@contextmanager
def open_rig(bench, profile=None, *, blocking=False, hooks=None, **options):
    with rigging(blocking, hooks) as radios, open_medium(bench, profile, **options) as medium:
        yield Rig(medium, radios)
