"""`ncota`: non-coherent over-the-air decentralised gradient descent.

It is NCOTA-DGD (N. Michelusi, arXiv 2211.10777). It uses only the public interface, so a copy of
this file runs as a user's own scheme.
"""

from math import ceil
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

import sdr_otac as otac

Floats = NDArray[np.floating[Any]]


class NcotaSettings(otac.Settings):
    """The `[ncota]` table.

    Attributes:
        radius: The radius r of the ball that states are kept in, as a share of the one that holds
            the problem's whole range. A frame's energy is in proportion to it.
    """

    radius: float = Field(0.5, gt=0, le=1)


class Ncota(otac.Scheme):
    """h ← Π(h + γ·Σₘ Eₘ·(zₘ − h) − η·∇f(h)), where Π projects onto a ball of radius r.

    A state is a convex combination Σpₘzₘ of the codewords ±√M·r·eₘ and 0. Codeword m is sent with
    energy in proportion to pₘ, so all frames have the same energy. Eₘ is what is heard of it less
    the stored noise floor. Only listeners have the sum.

    The paper limits a frame's mean power, and this testbed each slot's peak. So the frame is
    amplified until a value at the end of the range is sent at the peak, and the codeword 0, which
    would then pass it, shares several slots.
    """

    Settings = NcotaSettings
    table = "ncota"
    defaults: ClassVar = {
        "step_size": {"scale": 0.25, "exponent": 0.75},
        "learning_rate.exponent": 1.0,
    }

    def start(self) -> None:
        low, high = self.value_range
        self.centre = 0.0 if low <= 0 <= high else (low + high) / 2
        self.reach = max(high - self.centre, self.centre - low)
        self.radius = self.settings.radius * self.reach * np.sqrt(self.dimension)
        #: The sum of a frame's powers: √M·r in units of the reach.
        self.frame_power = self.settings.radius * self.dimension
        self.zero_slots = ceil(self.frame_power)
        self.slots = 2 * self.dimension + self.zero_slots

    def local_step(self, states: Floats, now: otac.Round) -> Floats:
        """The gradient is taken at the state that is sent, and its step waits for `finish`."""
        states = self.project(states.clip(*self.value_range))  # only a first state can lie outside
        self.descent = now.learning_rate * now.gradient(states)
        return states

    def send(self, states: Floats, now: otac.Round) -> Floats:
        scaled = (states - self.centre) / self.reach
        plus = np.maximum(scaled, 0)
        minus = np.maximum(-scaled, 0)
        rest = self.frame_power - np.abs(scaled).sum(axis=1, keepdims=True)
        zero = (rest / self.zero_slots).repeat(self.zero_slots, axis=1)
        return np.roll(np.hstack([plus, minus, zero]), self.shift(now), axis=1)

    def receive(self, states: Floats, energies: Floats, now: otac.Round) -> Floats:
        channel = self.assumed_channel()
        noise_power = channel.noise_power[now.listeners]
        if now.anyone_sends:
            self.tally.weigh(energies.mean(axis=1), noise_power)

        heard = np.roll(energies, -self.shift(now), axis=1) - noise_power[:, None]
        plus = heard[:, : self.dimension]
        minus = heard[:, self.dimension : 2 * self.dimension]
        weighted_sum = self.reach * (plus - minus)
        weight = heard.sum(axis=1, keepdims=True) / self.frame_power

        # A link is used when one end sends and the other listens. With this γ, the mean step is
        # β·Σν(hⱼ − h)/max Σν.
        used = self.experiment.send_probability * (1 - self.experiment.send_probability)
        gain = now.step_size / (used * channel.gain_sum) if channel.gain_sum > 0 else 0.0
        return states + gain * (weighted_sum - weight * (states - self.centre))

    def finish(self, states: Floats, now: otac.Round) -> Floats:
        return self.project(self.constrain(states - self.descent, now))

    def project(self, states: Floats) -> Floats:
        """Onto the ball. A state within the range stays within it."""
        return otac.Ball(np.full(self.dimension, self.centre), self.radius)(states)

    def shift(self, now: otac.Round) -> int:
        """All rotate the slots by this, so that all codewords meet the same channel on average."""
        return int(self.streams.generator("shift", now.index).integers(self.slots))
