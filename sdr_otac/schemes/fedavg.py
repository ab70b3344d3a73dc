"""`fedavg`: federated averaging, with the mean of the updates taken over the air."""

from typing import Literal

import numpy as np
from pydantic import Field

from sdr_otac.method.aggregation.uplink import Uplink
from sdr_otac.method.federation.downlink import FrameDownlink, IdealDownlink
from sdr_otac.method.federation.message import MOST_SCALE
from sdr_otac.method.federation.updates import UpdateCode
from sdr_otac.method.loop.meter import meter_of
from sdr_otac.method.loop.round import Round
from sdr_otac.method.loop.scheme import Scheme
from sdr_otac.method.loop.settings import LoopSettings
from sdr_otac.method.problem.base import data_sizes_of
from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import Settings
from sdr_otac.support.notices import Notice

#: In widths of the problem's range: the first scale if the server's own update gives none,
_FALLBACK_SCALE = 0.01
#: and the limits of any scale.
_SCALE_LIMITS = (1e-12, MOST_SCALE)
#: A sender is named if clipping took more than this share of its updates.
_MOST_CLIPPED = 0.15
#: The scale takes some rounds to settle.
_ENOUGH_ROUNDS = 20
#: The server is named if it was absent for more than this share of the rounds.
_MOST_ABSENT = 0.5


class FedAvgSettings(Settings):
    """The `[fedavg]` table.

    Attributes:
        server: The agent that listens. Its own data counts like any other's.
        local_steps: How many times each agent takes the problem's step in a round.
        weights: Whether an agent counts by its `Problem.data_sizes`, or like all others.
        headroom: The scale over the RMS of the senders' updates. More clips less, and sends weaker.
        downlink: "frame" sends the model over the air. "ideal" hands it over exactly, for free.
            "auto" is "frame" on radios, and "ideal" elsewhere.
        refresh: ε, the share of the whole model that each downlink frame sends anew.
    """

    server: int = Field(0, ge=0)
    local_steps: int = Field(1, ge=1, le=10_000)
    weights: Literal["data", "equal"] = "data"
    headroom: float = Field(4.0, ge=1, le=100)
    downlink: Literal["auto", "frame", "ideal"] = "auto"
    refresh: float = Field(0.05, gt=0, le=1)


class FedAvg(Scheme):
    """w ← w + Σₖ pₖΔₖ, with Δₖ the change by agent k's local steps, and pₖ its share of the data.

    The server's state is the model w. The `aggregator` gives it the sum over the others, its
    clients, in the form of `UpdateCode`. A client's state is its copy of the model, which the
    downlink brings, along with the scale for the next updates.
    """

    Settings = FedAvgSettings
    table = "fedavg"
    _unused_steps = ("roles", "send", "receive", "finish")
    _has_server = True  # which changes the advice for states that are noisy or apart

    def start(self) -> None:
        self._server = self.settings.server
        self._code = UpdateCode(self.dimension, self.streams.child("up"))
        self._uplink = Uplink(self, self._code.length, self._server, self.channel_uses)
        self._downlink = self._make_downlink()
        self.slots = sum(self.frame_slots()) or self.dimension

        aggregator = self._uplink.aggregator
        #: Whether the aggregator is a model with no power limit, of which nothing may be clipped.
        self._is_bound = aggregator.power_limit == "none" and not aggregator.on_radios
        self._headroom = 1.0 if self._is_bound else self.settings.headroom
        #: The server's row, or none if it is in another process.
        self._server_rows = np.flatnonzero(self.own == self._server)
        self._shares = self._data_shares()
        #: The states with which the round began.
        self._before: Floats = np.zeros(0)
        #: The scale that each row knows, or 0 before it has heard one.
        self._scales = np.zeros(len(self.own))

        # For the notices alone.
        self._rounds = 0
        self._rounds_without_server = 0
        self._has_had_cost = False
        self._clipped = np.zeros(len(self.own))

    def _make_downlink(self) -> FrameDownlink | IdealDownlink:
        is_on_radios = meter_of(self.medium).is_on_radios
        if is_on_radios and self.settings.downlink == "ideal":
            raise InputError('Radios have no ideal downlink. Leave out fedavg.downlink = "ideal".')
        if is_on_radios or self.settings.downlink == "frame":
            return FrameDownlink(self, self._server, self.settings.refresh)
        return IdealDownlink(self._server)

    def _data_shares(self) -> Floats:
        """(agents,) the pₖ. Like the number of agents, they are part of the set-up."""
        sizes = data_sizes_of(self.problem) if self.settings.weights == "data" else None
        if sizes is None:
            sizes = np.ones(self.agents)
        if not np.delete(sizes, self._server).any():
            raise InputError(f"Only agent {self._server}, the server, has any data.")
        return sizes / sizes.sum()

    def frame_slots(self) -> list[int]:
        return [*self._uplink.frame_slots(), *self._downlink.frame_slots()]

    def local_step(self, states: Floats, now: Round) -> Floats:
        self._has_had_cost = self._has_had_cost or not (now.cost is None and now.constraint is None)
        self._before = states
        for _ in range(self.settings.local_steps):
            states = self.local(states, now)
        return states

    def exchange(self, states: Floats, now: Round) -> None:
        """Turn the stepped `states` into the next ones, in place."""
        if self._before.size == 0:
            raise InputError("The local_step of a subclass of FedAvg must call super().local_step.")
        updates = states - self._before
        states[:] = self._before
        self._before = np.zeros(0)
        is_server_absent = now.absent is not None and bool(now.absent[self._server])
        self._rounds += 1
        self._rounds_without_server += is_server_absent
        if self._is_bound:
            self._scales[:] = self.agents * np.linalg.norm(updates, axis=1).max()

        last_model = None
        if len(self._server_rows) and not is_server_absent:
            row = self._server_rows[0]
            last_model = states[row].copy()
            states[row] = self._serve(last_model, updates, row, now)
        else:
            self._send_updates(updates, now)
        self._downlink.send(states, self._scales, last_model, now)

    def _serve(self, model: Floats, updates: Floats, row: int, now: Round) -> Floats:
        """The uplink, where the server is in this `row`. It gives the next model."""
        if self._scales[row] == 0:
            self._set_first_scale(updates[row], row)
        mean = self._send_updates(updates, now)
        if mean is None:
            return model
        reading = self._code.decode(mean, self._scales[row], now.index)
        self._scales[row] = self._within_limits(reading.scale)
        share = self._shares[self._server]
        moved: Floats = model + share * updates[row] + (1 - share) * reading.update
        return moved.clip(*self.value_range)

    def _set_first_scale(self, update: Floats, row: int) -> None:
        """The server starts from the size of its own update.

        Clients that must wait for a frame have no scale until then, and send zeros.
        """
        scale = self._code.scale_for(update, self._headroom)
        self._scales[row] = self._within_limits(scale or _FALLBACK_SCALE * np.ptp(self.value_range))
        if isinstance(self._downlink, IdealDownlink):
            self._scales[:] = self._scales[row]

    def _within_limits(self, scale: float) -> float:
        least, most = np.ptp(self.value_range) * np.array(_SCALE_LIMITS)
        return float(np.clip(scale, least, most))

    def _send_updates(self, updates: Floats, now: Round) -> Floats | None:
        """The uplink. It gives the aggregator's mean if the server is here and has heard it."""
        clients = self._uplink.rows
        shares = self._shares[self.own[clients]]
        mean_share = (1 - self._shares[self._server]) / (self.agents - 1)
        weighted = updates[clients]
        weighted *= shares[:, None] / mean_share
        # Clients with no data have no vote, or many of them would drive the scale to 0.
        scales = np.where(shares > 0, self._scales[clients], 0)
        values = self._code.encode(weighted, scales, self._headroom, now.index)
        sent = values.clip(-1, 1)
        self._clipped[clients] += _share_lost(values, sent)
        del weighted, values  # a large model has no memory to spare
        return self._uplink.mean(sent, now)

    def uses_stored_floor(self) -> bool:
        return self.experiment.aggregator != "energy"

    def warnings(self) -> list[str]:
        notices: list[str] = [*self._uplink.warnings(), *self._downlink.warnings()]
        if self._rounds and not self._has_had_cost:
            text = (
                'The problem has no cost, so "fedavg" had no updates to average, and all agents '
                'took the server\'s first state. For a mean of fixed vectors, run "mean".'
            )
            notices.append(Notice(text, "no updates"))
        if self._rounds_without_server > _MOST_ABSENT * self._rounds:
            share = self._rounds_without_server / self._rounds
            text = (
                f"The server, agent {self._server}, was absent in {100 * share:.0f} % of the "
                "rounds, in which nobody learnt. Change [dropout], or choose another fedavg.server."
            )
            notices.append(Notice(text, "server absent", size=share))
        lost = self._clipped / max(self._rounds, 1)
        if self._rounds >= _ENOUGH_ROUNDS and lost.max() > _MOST_CLIPPED:
            text = (
                f"Clipping took {100 * lost.max():.0f} % of the updates of agent "
                f"{self.own[lost.argmax()]}, so its data counted too little. Raise fedavg.headroom."
            )
            notices.append(Notice(text, "updates clipped", size=lost.max()))
        return notices

    @classmethod
    def label(cls, name: str, experiment: LoopSettings) -> str:
        return f"{name}, {experiment.aggregator.rpartition(':')[2]}"


def _share_lost(values: Floats, clipped: Floats) -> Floats:
    """(rows,) by how much clipping has shortened each row, along its own direction."""
    whole = np.einsum("km,km->k", values, values)
    kept = np.einsum("km,km->k", values, clipped)
    return (whole - kept) / np.where(whole > 0, whole, 1)
