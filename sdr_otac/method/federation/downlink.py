"""The two ways from a server to its clients: a frame over the air, or an ideal one."""

import numpy as np

from sdr_otac.method.federation.message import Message, MessageCode
from sdr_otac.method.loop.round import Round
from sdr_otac.method.loop.scheme import Scheme
from sdr_otac.support.arrays import Floats, State
from sdr_otac.support.errors import InputError
from sdr_otac.support.notices import Notice, Severity

#: A client is named if it could not read more than this share of the frames,
_MOST_UNREAD = 0.25
#: and at least this many, or all.
_FEWEST_UNREAD = 3


class IdealDownlink:
    """Every client gets the server's model and scale exactly, and nothing is charged."""

    def __init__(self, server: int) -> None:
        self._server = server

    def frame_slots(self) -> list[int]:
        return []

    def send(self, states: Floats, scales: Floats, last_model: Floats | None, now: Round) -> None:
        """As `FrameDownlink.send`."""
        if last_model is not None:
            states[:] = states[self._server]
            scales[:] = scales[self._server]

    def warnings(self) -> list[Notice]:
        text = (
            "The downlink was ideal: every agent got the server's model exactly, and nothing "
            'was charged for it. Set fedavg.downlink = "frame" to send it over the air.'
        )
        return [Notice(text, "given: free downlink", Severity.NOTE)]


class FrameDownlink:
    """A frame carries d, by which each client moves its copy ŵ of the server's model w:

        d = w − (1 − ε)·w before,        ŵ ← (1 − ε)·ŵ + d.

    States count from the middle of their range here. The noise of a frame, or its loss, dies away
    over 1/ε rounds. Make it in `Scheme.start`. Its frame takes a round's budget of its own.

    Args:
        refresh: ε.
    """

    def __init__(self, scheme: Scheme, server: int, refresh: float) -> None:
        can_send = scheme.medium.can_send
        if can_send is not None and not can_send[server]:
            raise InputError(
                f"Agent {server} is the server, and has no transmitter for the downlink. Choose "
                "another with fedavg.server."
            )
        self._scheme = scheme
        self._server = server
        self._refresh = refresh
        width = float(np.ptp(scheme.value_range))
        self._code = MessageCode(scheme.dimension, width, scheme.streams.child("down"))
        self._symbols = max(scheme.channel_uses // self._code.slots, 1)
        # For each row, the frames that arrived, and those of them that it could not read.
        self._arrived = np.zeros(len(scheme.own))
        self._unread = np.zeros(len(scheme.own))

    def frame_slots(self) -> list[int]:
        return [self._code.slots]

    def send(self, states: Floats, scales: Floats, last_model: Floats | None, now: Round) -> None:
        """Bring the clients' rows of `states` and `scales` up to the server's, in place.

        Args:
            last_model: The server's state before this round. None if it is absent, or in another
                process.
        """
        scheme = self._scheme
        middle = np.mean(scheme.value_range)
        powers: Floats = np.zeros(self._code.slots)
        if last_model is not None:
            (row,) = np.flatnonzero(scheme.own == self._server)
            change = states[row] - last_model + self._refresh * (last_model - middle)
            powers = self._code.encode(Message(change, scales[row]), now.index)
        received = scheme.carry_frame(powers, now, [self._server], symbols_per_slot=self._symbols)

        was_sent = len(received.senders) > 0  # for the notice alone
        self._arrived[received.listeners] += was_sent
        for row, energies in zip(received.listeners, received.energies, strict=True):
            message = self._code.decode(energies, now.index)
            if message is None:
                self._unread[row] += was_sent
                continue
            copy = states[row] + message.change - self._refresh * (states[row] - middle)
            states[row] = copy.clip(*scheme.value_range)
            scales[row] = message.scale

    def warnings(self) -> list[Notice]:
        is_telling = self._unread >= np.minimum(self._arrived, _FEWEST_UNREAD)
        shares = is_telling * self._unread / np.maximum(self._arrived, 1)
        if shares.max() <= _MOST_UNREAD:
            return []
        text = (
            f"Agent {self._scheme.own[shares.argmax()]} could not read {100 * shares.max():.0f} % "
            "of the downlink frames, so its model lags. Raise the SNR, or without a bench "
            "frame.symbols_per_slot, or choose another fedavg.server."
        )
        return [Notice(text, "downlink unread", size=shares.max())]

    def state(self) -> State:
        return {"arrived": self._arrived, "unread": self._unread}

    def restore(self, state: State) -> None:
        self._arrived = state["arrived"]
        self._unread = state["unread"]
