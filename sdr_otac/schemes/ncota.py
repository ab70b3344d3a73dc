"""`ncota`: non-coherent over-the-air decentralised gradient descent.

It is NCOTA-DGD (N. Michelusi, arXiv 2211.10777). It uses only the public interface, so a copy of
this file runs as a user's own scheme.
"""

from math import ceil
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

import sdr_otac as otac

Floats = NDArray[np.floating[Any]]

#: The rounds over which it is counted how often the ball holds the states back.
_MEMORY = 20


class NcotaSettings(otac.Settings):
    """The `[ncota]` table.

    Attributes:
        radius: The radius r of the ball that states are kept in, as a share of the one that holds
            the problem's whole range. A frame's energy is in proportion to it.
        power: What is limited: each slot's peak or, as in the paper, a frame's mean.
        decay: The paper's δ. If set, each schedule is the smooth scale·(1 + δ·round)^−exponent.
        best_probability: Send with the paper's probability q, and not with `send_probability`.
    """

    radius: float = Field(0.5, gt=0, le=1)
    power: Literal["peak", "mean"] = "peak"
    decay: float | None = Field(None, ge=0)
    best_probability: bool = False


def best_probability(symbols_per_slot: float, snr: float) -> float:
    """The paper's q for Rayleigh links, which gives the sum its least variance.

    It solves √6·q^(3/2) + √(1 + B)·(2q − 1) + (3q − 2)/(SNR·√q) = 0, for B symbols a slot and the
    highest mean SNR that an agent would have if all others sent.

    >>> round(best_probability(1, snr=1e6), 2), round(best_probability(1, snr=1e-6), 2)
    (0.33, 0.67)
    """
    q = np.linspace(0.001, 2 / 3, 2000)
    fading = np.sqrt(6) * q**1.5 + np.sqrt(1 + symbols_per_slot) * (2 * q - 1)
    times_snr = snr * fading + (3 * q - 2) / np.sqrt(q)
    return float(q[np.abs(times_snr).argmin()])


class Ncota(otac.Scheme):
    """h ← Π(h + γ·Σₘ Eₘ·(zₘ − h) − η·∇f(h)), where Π projects onto a ball of radius r.

    A state is a convex combination Σpₘzₘ of the codewords ±√M·r·eₘ and 0. Codeword m is sent with
    energy in proportion to pₘ, so all frames have the same energy. Eₘ is what is heard of it less
    the stored noise floor. Only listeners have the sum.

    Under a peak limit, the frame is amplified until a value at the end of the range is sent at the
    peak. The codeword 0, which would then pass it, shares several slots.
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
        self.limits_mean = self.settings.power == "mean"
        self.zero_slots = 1 if self.limits_mean else ceil(self.frame_power)
        self.slots = 2 * self.dimension + self.zero_slots
        self.amplification = self.slots / self.frame_power if self.limits_mean else 1.0
        self.held_back = 0.0
        if self.settings.best_probability and len(self.own) < self.agents:
            raise otac.InputError(
                "ncota.best_probability needs every agent's noise floor, which a node does not "
                "know. Set send_probability instead."
            )

    def local_step(self, states: Floats, now: otac.Round) -> Floats:
        """The gradient is taken at the state that is sent, and its step waits for `finish`."""
        states = self.project(states.clip(*self.value_range))  # only a first state can lie outside
        rate = self.scheduled_value(self.experiment.learning_rate, now)
        self.descent = rate * now.gradient(states)
        return states

    def roles(self, now: otac.Round) -> NDArray[np.bool_]:
        if not self.settings.best_probability:
            return super().roles(now)
        draws = self.streams.generator("coins", now.index).random(self.agents)
        radio_of = getattr(self.medium, "radio_of", None)
        return (draws if radio_of is None else draws[radio_of]) < self.probability_to_send()

    def send(self, states: Floats, now: otac.Round) -> Floats:
        scaled = (states - self.centre) / self.reach
        plus = np.maximum(scaled, 0)
        minus = np.maximum(-scaled, 0)
        rest = self.frame_power - np.abs(scaled).sum(axis=1, keepdims=True)
        zero = (rest / self.zero_slots).repeat(self.zero_slots, axis=1)
        powers = np.roll(np.hstack([plus, minus, zero]), self.shift(now), axis=1)
        return powers / self.frame_power if self.limits_mean else powers

    def carry(self, powers: Floats, now: otac.Round) -> Floats:
        """`send` cannot pass the peak, so a frame is raised to its mean power here."""
        return super().carry(powers * self.slots if self.limits_mean else powers, now)

    def receive(self, states: Floats, energies: Floats, now: otac.Round) -> Floats:
        channel = self.assumed_channel()
        noise_power = channel.noise_power[now.listeners]
        if now.anyone_sends:
            self.tally.weigh(energies.mean(axis=1), noise_power)

        heard = np.roll(energies, -self.shift(now), axis=1) - noise_power[:, None]
        heard /= self.amplification
        plus = heard[:, : self.dimension]
        minus = heard[:, self.dimension : 2 * self.dimension]
        weighted_sum = self.reach * (plus - minus)
        weight = heard.sum(axis=1, keepdims=True) / self.frame_power

        # A link is used when one end sends and the other listens. With this γ, the mean step is
        # β·Σν(hⱼ − h)/max Σν.
        probability = self.probability_to_send()
        used = probability * (1 - probability)
        step_size = self.scheduled_value(self.experiment.step_size, now)
        gain = step_size / (used * channel.gain_sum) if channel.gain_sum > 0 else 0.0
        return states + gain * (weighted_sum - weight * (states - self.centre))

    def finish(self, states: Floats, now: otac.Round) -> Floats:
        stepped = self.constrain(states - self.descent, now)
        is_outside = np.linalg.norm(stepped - self.centre, axis=1) > self.radius
        self.held_back += (float(is_outside.mean()) - self.held_back) / _MEMORY
        return self.project(stepped)

    def warnings(self) -> list[str]:
        if self.held_back < 0.5:
            return []
        text = (
            'The ball of "ncota" held most of the last steps back, so the optimum may lie outside '
            "it. Raise ncota.radius: with 1, the ball holds the whole range."
        )
        return [otac.Notice(text, "ball too small", size=self.held_back)]

    def scheduled_value(self, schedule: Any, now: otac.Round) -> float:
        """The step size or the learning rate of this round."""
        decay = self.settings.decay
        if decay is None:
            return float(schedule(now.index))
        return float(schedule.scale * (1 + decay * now.index) ** -schedule.exponent)

    def probability_to_send(self) -> float:
        """q, with which an agent sends."""
        if not self.settings.best_probability:
            return self.experiment.send_probability
        channel = self.assumed_channel()
        mean_power = self.amplification * self.frame_power / self.slots
        noise_power = max(float(channel.noise_power.mean()), 1e-30)
        symbols = self.medium.channel_uses(self.slots, self.symbols_per_slot) / self.slots
        return best_probability(symbols, mean_power * channel.gain_sum / noise_power)

    def project(self, states: Floats) -> Floats:
        """Onto the ball. A state within the range stays within it."""
        return otac.Ball(np.full(self.dimension, self.centre), self.radius)(states)

    def shift(self, now: otac.Round) -> int:
        """All rotate the slots by this, so that all codewords meet the same channel on average."""
        return int(self.streams.generator("shift", now.index).integers(self.slots))
