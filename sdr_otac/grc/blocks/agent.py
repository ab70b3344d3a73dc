"""One agent of an experiment.

It runs the product's loop, with the rest of the flowgraph as its medium.
"""

import math
import threading
from typing import Any

import numpy as np

from sdr_otac.experiments.assembly import make_loop
from sdr_otac.experiments.single import Run
from sdr_otac.grc import supervision
from sdr_otac.grc.blocks.base import Block
from sdr_otac.grc.blocks.link import Link, checked_link
from sdr_otac.grc.blocks.parameters import count, number
from sdr_otac.grc.blocks.pdus import make_pdu, metadata, read_pdu, round_of
from sdr_otac.method.loop.engine import Loop
from sdr_otac.method.problem.base import Problem
from sdr_otac.method.protocol.medium import AssumedChannel, Frame, Heard, Loss, Medium
from sdr_otac.support import plugins
from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import RunError
from sdr_otac.support.notices import NOTHING_HEARD, Notice, Severity, gravest


class _StoppedError(Exception):
    """The flowgraph was stopped in the middle of a round."""


class Agent(Block):
    """Agent number `index`: each round it sends a PDU on `powers`, and awaits one on `energies`.

    A listener's PDU is empty, and a sender ignores its energies, so that all agents keep in step.
    The state after each round goes out on `state`. The block ends after the experiment's
    `iterations`, and then prints the run's notices. A failure among them is the block's `error`.

    Args:
        timeout_s: How long it waits for a round's energies.

    Attributes:
        notices: Once it has ended, the reasons not to trust its run, gravest first.
    """

    def __init__(self, link: Link, index: int = 0, timeout_s: float = 30.0) -> None:
        super().__init__("agent")
        self._link = checked_link(link)
        self._index = count("index", index, 0, link.experiment.agents - 1)
        self._ports = _Ports(self, link, self._index, number("timeout_s", timeout_s, 0.1, 86_400))
        self.notices: list[Notice] = []
        self._send_state = self.offer("state")
        self._thread: threading.Thread | None = None
        own = np.array([self._index])
        self._problem = link.make_problem(own)
        self._loop, uses = make_loop(link.experiment, self._problem, self._ports, link.streams, own)
        self._run = Run(link.experiment, self._problem, self._loop, uses)

    def begin(self) -> None:
        if self._thread is not None:
            raise RunError(
                "An agent runs once, and cannot be restarted in the middle of a round. Make a "
                "new one."
            )
        self._thread = threading.Thread(target=self._work, name=self.alias(), daemon=True)
        self._thread.start()

    def end(self) -> None:
        self._ports.close()
        if self._thread is not None:
            self._thread.join()

    def _work(self) -> None:
        with self.guarded(), plugins.located_errors():
            try:
                for rounds in range(self._link.experiment.iterations + 1):
                    self._run.go_to(rounds)
                    self._send_state(*state_pdus(self._loop, self._problem, self._ports.lost))
            except _StoppedError:
                if self._loop.round_index > 0:
                    self.notices = gravest(self._run_notices())
                    self._print(self.notices)
            else:
                self._conclude()
        self._ports.close()

    def _run_notices(self) -> list[Notice]:
        record = self._run.record(with_picture=False)
        notices = [Notice.of(table) for table in record["warnings"]]
        unheard = record["nothing_heard"]
        if self._ports.lost and not self._ports.heard:
            unheard = f"Agent {self._index} lost every frame. Check the channel's gains and noise."
        if unheard:
            notices.append(Notice(unheard, NOTHING_HEARD, Severity.FAILURE))
        return notices

    def _conclude(self) -> None:
        self.notices = gravest([*self._run_notices(), *self._link.unused_notices()])
        failures = [each for each in self.notices if each.severity == Severity.FAILURE]
        self._print([each for each in self.notices if each not in failures])
        if failures:
            raise RunError(" ".join(failures))
        self.finish()

    def _print(self, notices: list[Notice]) -> None:
        for notice in notices:
            supervision.say(f"{notice.severity.name.capitalize()} from {self.alias()}: {notice}")


def state_pdus(loop: Loop, problem: Problem, lost_rounds: int, **defaults: float) -> list[Any]:
    """The state of each agent of a loop.

    `nmse_db` is that of them all, where the solution is known.
    """
    states = loop.scheme.read_out(loop.states.copy())
    facts = metadata(rounds=loop.round_index, lost_rounds=lost_rounds, **defaults)
    nmse = problem.nmse(states.copy(), max(loop.round_index - 1, 0))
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
            round_index = round_of(facts, 0) if "round" in facts else None
            self._message = (round_index, None if "lost" in facts else energies)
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
        facts = metadata(round=frame.round_index, agent=self._index)
        self._send(make_pdu(facts, frame.powers.ravel()))
        received = self._wait(frame.round_index)
        energies = np.zeros((len(frame.listeners), frame.powers.shape[1]))
        if len(frame.listeners) and frame.anyone_sends:
            if received is None:
                self.lost += 1
            else:
                self.heard += 1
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
