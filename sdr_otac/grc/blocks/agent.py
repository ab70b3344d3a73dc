"""One agent of an experiment.

It runs the product's loop, with the rest of the flowgraph as its medium.
"""

import math
import threading
from contextlib import suppress
from typing import Any

import numpy as np

from sdr_otac.experiments.assembly import make_loop
from sdr_otac.grc.blocks.base import Block
from sdr_otac.grc.blocks.link import Link, checked_link
from sdr_otac.grc.blocks.parameters import count, number
from sdr_otac.grc.blocks.pdus import make_pdu, metadata, read_pdu, round_of
from sdr_otac.method.loop.engine import Loop
from sdr_otac.method.problem.base import Problem
from sdr_otac.method.protocol.medium import AssumedChannel, Frame, Heard, Loss, Medium
from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import RunError


class _StoppedError(Exception):
    """The flowgraph was stopped in the middle of a round."""


class Agent(Block):
    """Agent number `index`: in each round it sends a PDU on `powers`, and waits for one on
    `energies`.

    A listener's PDU is empty, and a sender ignores its energies, so that all agents keep in step.
    The state after each round goes out on `state`. The block ends after the experiment's
    `iterations`.
    """

    def __init__(self, link: Link, index: int = 0, timeout_s: float = 30.0) -> None:
        super().__init__("agent")
        self._link = checked_link(link)
        self._index = count("index", index, 0, link.experiment.agents - 1)
        self._ports = _Ports(self, link, self._index, number("timeout_s", timeout_s, 0.1, 86_400))
        self._send_state = self.offer("state")
        self._thread: threading.Thread | None = None
        own = np.array([self._index])
        self._problem = link.make_problem(own)
        self._loop, _ = make_loop(link.experiment, self._problem, self._ports, link.streams, own)

    def begin(self) -> None:
        if self._thread is not None:
            raise RunError(
                "An agent runs once, and cannot be restarted in the middle of a round. Make a "
                "new one."
            )
        self._thread = threading.Thread(target=self._run, name=self.alias(), daemon=True)
        self._thread.start()

    def end(self) -> None:
        self._ports.close()
        if self._thread is not None:
            self._thread.join()

    def _run(self) -> None:
        with self.guarded(), suppress(_StoppedError):
            self._publish()
            for _ in range(self._link.experiment.iterations):
                self._loop.advance(1)
                self._publish()
            if self._ports.lost and not self._ports.heard:
                raise RunError(
                    f"Agent {self._index} lost every frame. Check the channel's gains and noise."
                )
            self.finish()
        self._ports.close()

    def _publish(self) -> None:
        self._send_state(*state_pdus(self._loop, self._problem, self._ports.lost))


def state_pdus(loop: Loop, problem: Problem, lost_rounds: int, **defaults: float) -> list[Any]:
    """The state of each agent of a loop.

    `nmse_db` is that of them all, where the solution is known.
    """
    states = loop.scheme.read_out(loop.states)
    facts = metadata(rounds=loop.round_index, lost_rounds=lost_rounds, **defaults)
    nmse = problem.nmse(states, max(loop.round_index - 1, 0))
    if nmse is not None:
        facts |= metadata(nmse_db=10 * math.log10(max(nmse, 1e-30)))
    agents = loop.scheme.own.tolist()
    return [
        make_pdu(facts | metadata(agent=agent), state)
        for agent, state in zip(agents, states, strict=True)
    ]


class _Ports(Medium):
    """The medium of one agent, whose loop runs no other."""

    def __init__(self, block: Block, link: Link, index: int, timeout_s: float) -> None:
        self._link = link
        self._index = index
        self._timeout_s = timeout_s
        self._changed = threading.Condition()
        # A round, and its energies unless lost.
        self._message: tuple[int | None, Floats | None] | None = None
        self._wanting = self._closed = False
        self._send = block.offer("powers")
        block.accept("energies", self._receive)
        self.heard = self.lost = 0

    def _receive(self, message: Any) -> None:
        facts, energies = read_pdu(message)
        if "lost" not in facts:
            self._link.check_slots("energies", energies, math.inf)
        with self._changed:
            self._message = (
                round_of(facts, 0) if "round" in facts else None,
                None if "lost" in facts else energies,
            )
            self._changed.notify_all()
            # Until the loop has done with it, or the block could be told to end before its last
            # state was out.
            self._changed.wait_for(
                lambda: self._closed or (self._wanting and self._message is None)
            )

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def assumed_channel(self) -> AssumedChannel:
        return self._link.assumed_channel()

    def exchange(self, frame: Frame) -> Heard:
        self._send(
            make_pdu(metadata(round=frame.round_index, agent=self._index), frame.powers.ravel())
        )
        received = self._wait(frame.round_index)
        energies = np.zeros((len(frame.listeners), frame.powers.shape[1]))
        if len(frame.listeners) and frame.anyone_sends:
            self.lost += received is None
            self.heard += received is not None
        if received is None:
            return Heard(energies, dict.fromkeys(frame.listeners.tolist(), Loss.NO_FRAME))
        return Heard(energies + received)

    def _wait(self, round_index: int) -> Floats | None:
        """This round's energies, or None if they were lost. Those of earlier rounds are dropped."""
        with self._changed:
            while True:
                self._wanting = True
                self._changed.notify_all()
                if not self._changed.wait_for(
                    lambda: self._closed or self._message, self._timeout_s
                ):
                    raise RunError(
                        f"No energies came for round {round_index} in {self._timeout_s:g} s. "
                        "Connect an Energy Decoder to this agent, after a Frame Synchroniser "
                        "that reads one packet a round."
                    )
                self._wanting = False
                if self._message is None:
                    raise _StoppedError
                theirs, energies = self._message
                if theirs is not None and theirs > round_index:
                    return None
                self._message = None
                if theirs in (None, round_index):
                    return energies
