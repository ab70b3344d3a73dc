"""`fedavg`: federated averaging, with the mean of the updates taken over the air."""

from typing import Literal

import numpy as np
from pydantic import Field

from sdr_otac.method.aggregation.uplink import Uplink
from sdr_otac.method.federation.downlink import DownlinkCode, Message
from sdr_otac.method.federation.updates import UpdateCode
from sdr_otac.method.loop.round import Round
from sdr_otac.method.loop.scheme import Scheme
from sdr_otac.method.loop.settings import LoopSettings
from sdr_otac.method.problem.base import data_sizes_of
from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import Settings
from sdr_otac.support.notices import Notice, Severity

#: In widths of the problem's range: the first scale if the server's own update gives none,
_FALLBACK_SCALE = 0.01
#: and the limits of any scale.
_SCALE_LIMITS = (1e-12, 100.0)
#: A sender is named if clipping took more than this share of its updates.
_MOST_CLIPPED = 0.15
#: A client is named if it could not read more than this share of the downlink frames.
_MOST_UNREAD = 0.25
#: The scale takes some rounds to settle, and fewer frames say little.
_ENOUGH_ROUNDS = 20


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
    clients, in the form of `UpdateCode`. A client's state ŵ is its copy of the model. An ideal
    downlink sets ŵ = w. A frame carries d, with the states counted from the middle of their range:

        d = w − (1 − ε)·w before,        ŵ ← (1 − ε)·ŵ + d.

    So the noise of a frame, or its loss, dies away over 1/ε rounds.
    """

    Settings = FedAvgSettings
    table = "fedavg"

    def start(self) -> None:
        self._server = self.settings.server
        self._code = UpdateCode(self.dimension, self.settings.headroom, self.streams.child("up"))
        self._uplink = Uplink(self, self._code.length, self._server, self.channel_uses)
        self._downlink: DownlinkCode | None = None
        if self._has_downlink_frame():
            self._downlink = DownlinkCode(self.dimension, self.streams.child("down"))
        self._downlink_budget = self.channel_uses
        self.slots = sum(self.frame_slots()) or self.dimension

        self._clients = self._uplink.rows
        #: The server's row, or none if it is in another process.
        self._server_rows = np.flatnonzero(self.own == self._server)
        self._shares = self._data_shares()
        #: The states with which the round began.
        self._before: Floats = np.zeros(0)
        #: The scale that each row knows, or 0 before it has heard one.
        self._scales = np.zeros(len(self.own))

        # For the notices alone.
        self._rounds = 0
        self._has_had_cost = False
        self._clipped = np.zeros(len(self.own))
        self._downlinks = np.zeros(len(self.own))
        self._unread = np.zeros(len(self.own))

    def _has_downlink_frame(self) -> bool:
        can_send = self.medium.can_send
        is_on_radios = can_send is not None or len(self.own) < self.agents
        if is_on_radios and self.settings.downlink == "ideal":
            raise InputError('Radios have no ideal downlink. Leave out fedavg.downlink = "ideal".')
        if can_send is not None and not can_send[self._server]:
            raise InputError(
                f"Agent {self._server} is the server, and has no transmitter for the downlink. "
                "Choose another with fedavg.server."
            )
        return is_on_radios or self.settings.downlink == "frame"

    def _data_shares(self) -> Floats:
        """(agents,) the pₖ. Like the number of agents, they are part of the set-up."""
        sizes = data_sizes_of(self.problem) if self.settings.weights == "data" else None
        if sizes is None:
            sizes = np.ones(self.agents)
        if not np.delete(sizes, self._server).any():
            raise InputError(f"Only agent {self._server}, the server, has any data.")
        return sizes / sizes.sum()

    def frame_slots(self) -> list[int]:
        if self._downlink is None:
            return self._uplink.frame_slots()
        return [*self._uplink.frame_slots(), self._downlink.slots]

    def local_step(self, states: Floats, now: Round) -> Floats:
        self._has_had_cost = self._has_had_cost or not (now.cost is None and now.constraint is None)
        self._before = states
        for _ in range(self.settings.local_steps):
            states = self.local(states, now)
        return states

    def exchange(self, states: Floats, now: Round) -> None:
        """Turn the stepped `states` into the next ones, in place."""
        updates = states - self._before
        states[:] = self._before
        self._before = np.zeros(0)
        self._rounds += 1
        is_serving = len(self._server_rows) > 0
        if now.absent is not None and now.absent[self._server]:
            is_serving = False
        if not is_serving:
            self._send_updates(updates, now)
            self._send_model(states, None, now)
            return

        row = self._server_rows[0]
        self._set_first_scale(updates, row)
        # Until the first downlink frame, no client has a scale, and all send zeros.
        mean = self._send_updates(updates, now)
        before = states[row].copy()
        if mean is not None:
            reading = self._code.decode(mean, self._scales[row], now.index)
            share = self._shares[self._server]
            model = before + share * updates[row] + (1 - share) * reading.update
            states[row] = model.clip(*self.value_range)
            self._scales[row] = self._within_limits(reading.scale)
        self._send_model(states, before, now)

    def _set_first_scale(self, updates: Floats, row: int) -> None:
        """The server starts from the size of its own update."""
        if self._uplink.aggregator.power_limit == "none":  # a bound, which must clip nothing
            self._scales[:] = self.agents * np.linalg.norm(updates, axis=1).max()
        if self._scales[row] > 0:
            return
        scale = self._code.scale_for(updates[row]) or _FALLBACK_SCALE * np.ptp(self.value_range)
        self._scales[row] = self._within_limits(scale)
        if self._downlink is None:
            self._scales[:] = self._scales[row]

    def _within_limits(self, scale: float) -> float:
        least, most = np.ptp(self.value_range) * np.array(_SCALE_LIMITS)
        return float(np.clip(scale, least, most))

    def _send_updates(self, updates: Floats, now: Round) -> Floats | None:
        """The uplink. It gives the aggregator's mean if the server is here and has heard it."""
        clients = self._clients
        mean_share = (1 - self._shares[self._server]) / (self.agents - 1)
        weighted = updates[clients]
        weighted *= self._shares[self.own[clients], None] / mean_share
        values = self._code.encode(weighted, self._scales[clients], now.index)
        sent = values.clip(-1, 1)
        self._clipped[clients] += _share_lost(values, sent)
        del weighted, values  # a large model has no memory to spare
        return self._uplink.mean(sent, now)

    def _send_model(self, states: Floats, before: Floats | None, now: Round) -> None:
        """The downlink. `before` is the server's last model, or None if it does not serve here."""
        downlink = self._downlink
        if downlink is None:
            if before is not None:
                states[:] = states[self._server]
                self._scales[:] = self._scales[self._server]
            return

        middle = np.mean(self.value_range)
        refresh = self.settings.refresh
        powers: Floats = np.zeros(downlink.slots)
        if before is not None:
            row = self._server_rows[0]
            change = states[row] - before + refresh * (before - middle)
            powers = downlink.encode(Message(change, self._scales[row]), now.index)
        symbols = max(self._downlink_budget // downlink.slots, 1)
        received = self.carry_frame(powers, now, senders=[self._server], symbols_per_slot=symbols)
        if len(received.senders) == 0:
            return
        for row, energies in zip(received.listeners, received.energies, strict=True):
            message = downlink.decode(energies, now.index)
            self._downlinks[row] += 1
            if message is None:
                self._unread[row] += 1
                continue
            copy = states[row] + message.change - refresh * (states[row] - middle)
            states[row] = copy.clip(*self.value_range)
            self._scales[row] = message.scale

    def uses_stored_floor(self) -> bool:
        return self.experiment.aggregator != "energy"

    def warnings(self) -> list[str]:
        notices: list[str] = [*self._uplink.warnings()]
        if self._downlink is None:
            text = (
                "The downlink was ideal: every agent got the server's model exactly, and nothing "
                'was charged for it. Set fedavg.downlink = "frame" to send it over the air.'
            )
            notices.append(Notice(text, "given: free downlink", Severity.NOTE))
        if self._rounds and not self._has_had_cost:
            text = (
                'The problem has no cost, so "fedavg" had no updates to average, and all agents '
                'took the server\'s first state. For a mean of fixed vectors, run "mean".'
            )
            notices.append(Notice(text, "no updates"))
        if self._rounds >= _ENOUGH_ROUNDS:
            notices += [*self._clipping_notices(), *self._downlink_notices()]
        return notices

    def _clipping_notices(self) -> list[Notice]:
        shares = self._clipped / self._rounds
        if shares.max() <= _MOST_CLIPPED:
            return []
        text = (
            f"Clipping took {100 * shares.max():.0f} % of the updates of agent "
            f"{self.own[shares.argmax()]}, so its data counted too little. Raise fedavg.headroom."
        )
        return [Notice(text, "updates clipped", size=shares.max())]

    def _downlink_notices(self) -> list[Notice]:
        shares = self._unread / np.maximum(self._downlinks, 1)
        if shares.max() <= _MOST_UNREAD:
            return []
        text = (
            f"Agent {self.own[shares.argmax()]} could not read {100 * shares.max():.0f} % of the "
            "downlink frames, so its model lags. Raise the SNR or frame.symbols_per_slot, or "
            "choose another fedavg.server."
        )
        return [Notice(text, "downlink unread", size=shares.max())]

    @classmethod
    def label(cls, name: str, experiment: LoopSettings) -> str:
        return f"{name}, {experiment.aggregator.rpartition(':')[2]}"


def _share_lost(values: Floats, clipped: Floats) -> Floats:
    """(rows,) by how much clipping has shortened each row, along its own direction."""
    whole = np.einsum("km,km->k", values, values)
    kept = np.einsum("km,km->k", values, clipped)
    return (whole - kept) / np.where(whole > 0, whole, 1)
