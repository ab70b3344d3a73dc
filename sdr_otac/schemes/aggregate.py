"""`aggregate`: all agents but the last send in every round, and the last reads their mean, as
`compute` does.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sdr_otac.method.loop.round import Round
from sdr_otac.method.loop.scheme import Scheme
from sdr_otac.method.loop.settings import LoopSettings
from sdr_otac.method.protocol.mean import GROUPS, REPEATS_BETWEEN_TRACKING, Averager, MeanSettings
from sdr_otac.method.protocol.medium import Medium
from sdr_otac.support.arrays import Bools, Floats, State
from sdr_otac.support.errors import InputError
from sdr_otac.support.plugins.hooks import hooks


def closed_form_mse(
    values: Floats,
    snr: float,
    symbols: int,
    reference_slots: int = 1,
    *,
    shared_fading: bool = False,
) -> float:
    """The MSE of the mean that the robust code reads from Rayleigh links of equal SNR, to first
    order in the noise.

    A slot in which the powers add up to P has the mean energy 1 + ρP and, over B symbols, the
    variance (1 + ρP)²/B. With P₊ and P₋ the sums of the K senders' positive and negative parts, μ
    their mean and r reference slots,

        MSE = [(1 + ρP₊)² + (1 + ρP₋)² + μ²·((1 + ρK)² + 1)/r] / (B·K²ρ²).

    Args:
        values: (senders, M) in [−1, 1].
        snr: ρ, of one link at peak power, as a ratio.
        symbols: B, over all repeats.
        shared_fading: Whether a frame's slots fade together. A link's own fading then partly
            cancels in the ratio.

    Returns:
        The mean over the M values. It holds while K·ρ·√(B·r) is well above 1 + Kρ.

    >>> closed_form_mse(np.array([[1.0], [-1.0]]), snr=1.0, symbols=100)
    0.02
    """
    senders = len(values)
    mean = values.mean(axis=0)
    plus = values.clip(0).sum(axis=0)
    minus = (-values).clip(0).sum(axis=0)
    variance = (
        (1 + snr * plus) ** 2
        + (1 + snr * minus) ** 2
        + mean**2 * ((1 + snr * senders) ** 2 + 1) / reference_slots
    )
    if shared_fading:
        variance += snr**2 * ((values - mean) ** 2 - values**2 - mean**2 / reference_slots).sum(
            axis=0
        )
    return float(variance.mean() / (symbols * senders**2 * snr**2))


class Aggregate(Scheme):
    """The senders keep their states, and the listener's is its estimate of their mean.

    A round is one repeat.
    """

    Settings = MeanSettings
    table = "aggregate"

    def start(self) -> None:
        self._listener = senders = self.agents - 1
        medium = hooks(self.medium, Medium)
        gains = medium.link_gains()
        self._exact = medium.exact_link_gains
        radio_of = np.arange(self.agents) if medium.radio_of is None else medium.radio_of
        if len(set(radio_of.tolist())) < self.agents or (
            medium.can_send is not None and not medium.can_send[:-1].all()
        ):
            raise InputError(
                'The scheme "aggregate" needs a radio for each agent, and all but the last must send.'
            )
        if self.settings.even_out == "feedback" and len(self.own) < self.agents:
            raise InputError('aggregate.even_out = "feedback" needs all agents in one process.')
        self._gains = None if gains is None else gains[-1, :-1].astype(float)
        if self._gains is not None and not self._gains.all():
            raise InputError(
                f"The last agent has no link from agent {self._gains.argmin()}, so it cannot read "
                "a mean."
            )
        self._averager = Averager(
            self.dimension,
            senders,
            self.streams.child("code"),
            self._gains,
            exact=self._exact,
            settings=self.settings,
            protocol=self.experiment.protocol,
        )
        self.slots, dropout = self._averager.slots, self.experiment.dropout
        self._with_dropouts = bool(dropout.leave_probability or dropout.absences)
        self._centre, self._reach = sum(self.value_range) / 2, np.ptp(self.value_range) / 2

    def local_step(self, states: Floats, now: Round) -> Floats:
        if now.cost is not None:
            raise InputError(
                'The scheme "aggregate" reads a mean of fixed vectors. Run it on the problem "mean".'
            )
        return states

    def roles(self, now: Round) -> Bools:
        return (np.arange(self.agents) < self._listener) != self._is_reversed(now)

    def _is_reversed(self, now: Round) -> bool:
        """On radios, the listener now and then sends a frame of silent slots, for the senders to
        follow its carrier.
        """
        due = now.index % (REPEATS_BETWEEN_TRACKING + 1) == REPEATS_BETWEEN_TRACKING
        can_send = self.medium.can_send
        return due and can_send is not None and bool(can_send[-1])

    def send(self, states: Floats, now: Round) -> Floats:
        if self._is_reversed(now):
            return np.zeros((1, self.slots))
        return self._averager.send(
            (states - self._centre) / self._reach, self.own[now.senders], now.index
        )

    def receive(self, states: Floats, energies: Floats, now: Round) -> Floats:
        if self._is_reversed(now):
            return states
        floor = (
            float(self.assumed_channel().noise_power[-1])
            if self._averager.code.needs_noise_power
            else None
        )
        self._averager.hear(energies[-1], now.index, floor)
        return states

    def read_out(self, states: Floats) -> Floats:
        """The listener's row is its estimate, kept within the range."""
        states = states.copy()
        reading = self._averager.read()
        if reading is not None:
            states[self.own == self._listener] = self._centre + self._reach * reading.mean.clip(
                -1, 1
            )
        return states

    def metrics(self, states: Floats, round_index: int) -> Mapping[str, float]:
        """`mse_closed_form`, on the simulated channel with settings for which `closed_form_mse`
        holds.
        """
        channel = self.experiment.channel
        averager = self._averager
        senders = self._listener
        rayleigh = (
            channel.fading == "rayleigh"
            and channel.phases == "uniform"
            and channel.coherence_slots <= 1
        )
        plain = (
            averager.evened and not averager.code.needs_noise_power and len(states) == self.agents
        )
        if (
            self._gains is None
            or self._with_dropouts
            or not (self._exact and rayleigh and plain and averager.heard)
        ):
            return {}
        shared = channel.coherence_slots == 0 and (channel.fidelity == "symbol" or senders == 1)
        values = (states[:-1] - self._centre) / self._reach
        symbols = self.symbols_per_slot * averager.heard
        mse = closed_form_mse(
            values, self._gains.min(), symbols, averager.reference_slots, shared_fading=shared
        )
        return {"mse_closed_form": self._reach**2 * mse}

    def nothing_heard(self) -> str | None:
        reading = self._averager.read()
        heard = self._averager.heard
        if heard and (reading is None or reading.is_noise):
            return (
                f"Nothing was heard: in {heard:,} rounds the reference slots did not rise above "
                "the noise floor. Raise the SNR or the rounds."
            )
        return super().nothing_heard()

    def warnings(self) -> list[str]:
        weighted = "The mean is weighted by the link gains, which the senders did not even out."
        return (
            []
            if self._averager.evened
            else [weighted + " Calibrate, and add --profile." * (self._gains is None)]
        )

    def state(self) -> State:
        return self._averager.state()

    def restore(self, state: State) -> None:
        self._averager.restore(state)

    @classmethod
    def bytes_needed(cls, experiment: LoopSettings, settings: Any, dimension: int) -> int:
        return super().bytes_needed(experiment, settings, dimension) + 32 * GROUPS * dimension
