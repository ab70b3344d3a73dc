"""`aggregate`: all agents but the last send, and the last reads their mean, as `compute` does."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from sdr_otac.method.aggregation.averaged import AveragedMean
from sdr_otac.method.aggregation.single import ChosenAggregator, SingleMean
from sdr_otac.method.aggregation.uplink import link_of
from sdr_otac.method.loop.round import Round
from sdr_otac.method.loop.scheme import Scheme
from sdr_otac.method.loop.settings import LoopSettings
from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.method.protocol.doubts import doubts, missed_pilots
from sdr_otac.method.protocol.mean import GROUPS, MeanEstimate, MeanSettings
from sdr_otac.method.protocol.medium import Medium
from sdr_otac.method.protocol.pilot import PILOT_POWERS
from sdr_otac.method.protocol.repeats import (
    MeanKeys,
    RepeatedMean,
    ValueRange,
    is_tracking_round,
)
from sdr_otac.support.arrays import Bools, Floats, Ints, State
from sdr_otac.support.errors import InputError
from sdr_otac.support.notices import Notice
from sdr_otac.support.plugins.members import members_of

#: With fewer fades in all, deep ones set the error, and a formula of first order does not hold.
_FEWEST_FADES = 4


def closed_form_mse(
    values: Floats,
    snr: float,
    symbols: int,
    reference_slots: int = 1,
    *,
    shared_fading: bool = False,
    counts: Floats | None = None,
    fades: float | None = None,
) -> float:
    """The MSE of the robust code's mean on Rayleigh links of equal SNR, to first order in noise.

    A slot in which the powers add up to P has the mean energy 1 + ρP and, over B symbols, the
    variance (1 + ρP)²/B. With P₊ and P₋ the sums of the K senders' positive and negative parts, μ
    their mean and r reference slots,

        MSE = [(1 + ρP₊)² + (1 + ρP₋)² + μ²·((1 + ρK)² + 1)/r] / (B·K²ρ²).

    Under block fading each link meets only n fades, however many symbols it carries. The senders'
    weights then have a Dirichlet law. That adds σ²/(K·n + 1), where σ² is the variance of a value
    over the senders, and the fading no longer counts among the symbols' noise.

    >>> closed_form_mse(np.array([[1.0], [-1.0]]), snr=1.0, symbols=100)
    0.02

    Args:
        values: (senders, M) in [−1, 1].
        snr: ρ, of one link at peak power, as a ratio.
        symbols: B, over all repeats.
        shared_fading: Whether a frame's slots fade together. A link's own fading then partly
            cancels in the ratio.
        counts: (senders,) each one's SNR over ρ, with a mean of 1, if they differ. P₊, P₋ and μ are
            then weighted by them, and the square of μ's bias is added.
        fades: n, under block fading. K·n must be above 2.

    Returns:
        The mean over the M values. It holds while K·ρ·√(B·r) is well above 1 + Kρ.
    """
    senders = len(values)
    weights = np.ones((senders, 1)) if counts is None else counts[:, None]
    weighted = weights * values
    mean = weighted.mean(axis=0)
    plus = weighted.clip(0).sum(axis=0)
    minus = (-weighted).clip(0).sum(axis=0)
    deviations = (values - mean) ** 2
    from_weights = 0.0
    if fades is not None:
        all_fades = senders * fades
        from_weights = np.mean(weights**2 * deviations) / (all_fades + 1)
        # The noise is divided by the total gain g, and this is 1/√E[1/g²].
        snr *= np.sqrt((all_fades - 1) * (all_fades - 2)) / all_fades
    from_data = (1 + snr * plus) ** 2 + (1 + snr * minus) ** 2
    from_references = mean**2 * ((1 + snr * senders) ** 2 + 1) / reference_slots
    variance = from_data + from_references
    if shared_fading or fades is not None:
        from_fading = deviations if fades is None else 0
        by_sender = from_fading - values**2 - mean**2 / reference_slots
        variance += snr**2 * (weights**2 * by_sender).sum(axis=0)
    bias = mean - values.mean(axis=0)
    from_noise = variance.mean() / (symbols * senders**2 * snr**2)
    return float(from_noise + from_weights + np.mean(bias**2))


def independent_fades(rounds: Ints, channel: ChannelSettings) -> float:
    """n: a Rayleigh link's mean power in these rounds, at all antennas, has the variance 1/n.

    >>> independent_fades(np.arange(6), ChannelSettings(coherence_rounds=2, antennas=4))
    12.0
    """
    sizes = np.bincount(rounds // channel.coherence_rounds)
    blocks = len(rounds) ** 2 / np.sum(sizes**2)  # as many whole ones as they are worth
    lags = np.arange(1, blocks)
    # Powers that are k blocks apart have the correlation ρ²ᵏ.
    alike = 1 + 2 * np.sum((1 - lags / blocks) * channel.fading_correlation ** (2 * lags))
    return float(channel.antennas * blocks / alike)


class Aggregate(Scheme):
    """The senders keep their states, and the listener's is its estimate of their mean.

    A round is one repeat. `method/protocol/mean.py` has the equations of the energy code, which
    pools its repeats. Any other `aggregator` has its estimates averaged.
    """

    Settings = MeanSettings
    table = "aggregate"
    older_defaults: ClassVar = {2: {"aggregate.level": "weakest"}}
    #: So reports leave out the figures of consensus, such as the disagreement.
    seeks_consensus = False

    def start(self) -> None:
        self._check_radios()
        self._listener = self.agents - 1
        self._has_checked_problem = False
        self._unused = set[str]()  # the members of the problem that were passed over
        low, high = self.value_range
        value_range = ValueRange(np.full(self.dimension, low), np.full(self.dimension, high))
        self._value_range = value_range
        link = link_of(self, self._listener)
        choice = ChosenAggregator.named(self.experiment.aggregator, self.experiment)
        self._averaged: AveragedMean | None = None
        if not choice.kind._pools_repeats():
            single = SingleMean(choice, link, self.dimension, self.channel_uses)
            self._averaged = AveragedMean(single, self.experiment.iterations)
            self.slots = sum(single.aggregator.frame_slots()) or self.dimension
            return

        self._check_even_out()
        keys = MeanKeys(
            self.settings, self.table, self.experiment.protocol, self.experiment.channel
        )
        streams = self.streams.child("code")
        self._mean = RepeatedMean(self.medium, link.parties, value_range, keys, streams)
        self.slots = self._mean.averager.slots
        self._mean.plan(self.experiment.iterations, max(self.channel_uses // self.slots, 1))
        # With exact gains there are no probes to show who counted how much. So, for the report
        # alone, this adds up the gain with which each sender has arrived.
        self._delivered = np.zeros(self._listener)

    def frame_slots(self) -> list[int]:
        if self._averaged is not None:
            return self._averaged.single.aggregator.frame_slots() or [self.slots]
        if self._mean.pilot is not None:
            return [PILOT_POWERS.size, self.slots]
        return [self.slots]

    def _check_radios(self) -> None:
        medium = members_of(self.medium, Medium)
        share_radios = medium.radio_of is not None and len(set(medium.radio_of)) < self.agents
        all_can_send = medium.can_send is None or medium.can_send[:-1].all()
        if share_radios or not all_can_send:
            raise InputError(
                'The scheme "aggregate" needs a radio for each agent, and all but the last must '
                "send."
            )

    def _check_even_out(self) -> None:
        # A node has no return link but the air.
        if self.settings.even_out == "feedback" and len(self.own) < self.agents:
            raise InputError(
                'aggregate.even_out = "feedback" needs all agents in one process. On nodes, use '
                '"profile" or "pilot".'
            )

    def local_step(self, states: Floats, now: Round) -> Floats:
        if now.cost is not None:
            raise InputError(
                'The scheme "aggregate" reads a mean of fixed vectors. Run it on the problem '
                '"mean".'
            )
        if now.constraint is not None:
            self._unused.add("constraint")
        if not self._has_checked_problem:
            self._has_checked_problem = True
            self._check_range(states[self.own != self._listener])
            if self.problem.perturbation(states.copy(), now.index) is not None:
                self._unused.add("perturbation")
        return states

    def _check_range(self, values: Floats) -> None:
        """Refuse values that the code would clip."""
        outside = self._value_range.excludes(values)
        if len(outside):
            row, column = outside[0]
            raise InputError(
                f"Agent {self.own[row]} holds {values[row, column]:g}, outside the problem's "
                f"value_range = {self.value_range}. Widen the range, or scale the values."
            )

    def exchange(self, states: Floats, now: Round) -> Floats | None:
        if self._averaged is not None:
            self._repeat(self._averaged, states, now)
            return None
        pilot = self._mean.pilot
        is_away = now.absent is not None and now.absent[self._listener]
        # On nodes the pilot's time passes even while the listener is away.
        if pilot is not None and not (is_away and len(self.own) == self.agents):
            received = self.carry_frame(PILOT_POWERS[0], now, senders=[self._listener])
            if len(received.senders):
                pilot.hear(received.energies, self.own[received.listeners])
        return super().exchange(states, now)

    def _repeat(self, mean: AveragedMean, states: Floats, now: Round) -> None:
        if self._is_tracking(now):
            for slots in self.frame_slots():
                self.carry_frame(np.zeros(slots), now, senders=[self._listener])
            return
        values = self._value_range.to_unit(states[self.own != self._listener])
        mean.repeat(values, now.index, now.absent)

    def roles(self, now: Round) -> Bools:
        is_listener = np.arange(self.agents) == self._listener
        return is_listener if self._is_tracking(now) else ~is_listener

    def _is_tracking(self, now: Round) -> bool:
        """Whether the listener sends silent slots, so that the senders can follow its carrier."""
        can_send = self.medium.can_send
        # The simulated channel has no carriers, and a pilot shows the listener's in every round.
        if can_send is None or (self._averaged is None and self._mean.pilot is not None):
            return False
        return is_tracking_round(now.index) and bool(can_send[self._listener])

    def send(self, states: Floats, now: Round) -> Floats:
        if self._is_tracking(now):
            return np.zeros((1, self.slots))
        return self._mean.send(states, self.own[now.senders], now.index)

    def receive(self, states: Floats, energies: Floats, now: Round) -> Floats:
        if self._is_tracking(now):
            return states
        self._mean.hear(energies[-1], now.index)
        gains = self._mean.current_gains() if self._mean.gains_are_exact else None
        if gains is not None:
            arrived = self._mean.averager.scales * gains
            if now.absent is not None:
                arrived[now.absent[:-1]] = 0
            self._delivered += arrived
        return states

    def read_out(self, states: Floats) -> Floats:
        """The listener's row is its estimate, kept within the range."""
        states = states.copy()
        reading = (self._averaged or self._mean.averager).read()
        if reading is not None:
            estimate = self._value_range.from_unit(reading.mean.clip(-1, 1))
            states[self.own == self._listener] = estimate
        return states

    def metrics(self, states: Floats, round_index: int) -> Mapping[str, float]:
        """`mse_closed_form`, on the simulated channel and where `closed_form_mse` holds."""
        gains = self._mean.gains if self._averaged is None else None
        if gains is None or not self._closed_form_holds(gains):
            return {}
        channel = self.experiment.channel
        averager = self._mean.averager
        value_range = self._mean.value_range
        # The fidelity "energy" draws each slot by itself, unless there is a single sender.
        draws_fading = channel.fidelity == "symbol" or len(gains) == 1
        fades = None
        if channel.coherence_rounds:
            counted_rounds = np.arange(averager.heard - averager.counted, averager.heard)
            fades = independent_fades(counted_rounds, channel)
            if len(gains) * fades < _FEWEST_FADES:
                return {}
        reach = averager.reach
        level = gains.min() if (reach == 1).all() else (gains * averager.scales).max()
        unit_mse = closed_form_mse(
            value_range.to_unit(states[:-1]),
            snr=float(level * reach.mean()),
            symbols=self.symbols_per_slot * averager.counted * channel.antennas,
            reference_slots=averager.reference_slots,
            shared_fading=draws_fading and channel.coherence_slots == 0,
            counts=reach / reach.mean(),
            fades=fades,
        )
        return {"mse_closed_form": value_range.half_width[0] ** 2 * unit_mse}

    def _closed_form_holds(self, gains: Floats) -> bool:
        channel = self.experiment.channel
        dropout = self.experiment.dropout
        averager = self._mean.averager
        conditions = [
            channel.medium == "wmac",
            channel.fading == "rayleigh",
            channel.phases == "uniform",
            channel.trace is None,
            channel.coherence_slots <= (0 if channel.coherence_rounds else 1),
            self.experiment.protocol == "robust",
            not dropout.leave_probability and not dropout.absences,
            averager.feedback is None,
            np.array_equal(gains, np.asarray(self._mean.current_gains())),
            averager.evened,
            self._mean.pilot is None,
            averager.heard > 0,
            len(self.own) == self.agents,
        ]
        return all(conditions)

    def nothing_heard(self) -> str | None:
        if self._averaged is not None:
            return super().nothing_heard() or self._averaged.failure("round")
        return self._mean.failure(self._reading(), "round") or super().nothing_heard()

    def warnings(self) -> list[str]:
        notices = [*super().warnings()]
        if self._unused:
            members = " and ".join(sorted(self._unused))
            text = (
                f'The scheme "aggregate" did not use the problem\'s {members}, since it sends the '
                "initial states as they are. Build that into initial_states."
            )
            notices.append(Notice(text, subject="unused by aggregate"))
        if self._averaged is not None:
            return notices + self._averaged.single.notices()
        reading = self._reading()
        has_all = len(self.own) == self.agents
        if reading is not None:
            notices += doubts(self._mean, reading, "round", knows_senders=has_all)
        if not has_all and self._listener not in self.own:
            # A sender's node listens to nothing but pilots.
            notices += missed_pilots(self._mean, self.own, self.tally.listens)
        return notices

    def _reading(self) -> MeanEstimate | None:
        """The listener's estimate, with the weights that the senders had over the whole run."""
        reading = self._mean.read(self.symbols_per_slot)
        if reading is None or not self._delivered.any():
            return reading
        weights = self._delivered / self._delivered.sum()
        excess = weights - 1 / len(weights)
        return reading._replace(
            weights=weights, unevenness=float(excess @ excess), weight_noise=0.0
        )

    def state(self) -> State:
        if self._averaged is not None:
            return self._averaged.state()
        return {**self._mean.state(), "delivered": self._delivered}

    def restore(self, state: State) -> None:
        if self._averaged is not None:
            self._averaged.restore(state)
            return
        self._mean.restore(state)
        self._delivered = state.get("delivered", self._delivered)  # older checkpoints have none

    @classmethod
    def bytes_needed(cls, experiment: LoopSettings, settings: Any, dimension: int) -> int:
        jackknife_bytes = 32 * GROUPS * dimension
        return super().bytes_needed(experiment, settings, dimension) + jackknife_bytes
