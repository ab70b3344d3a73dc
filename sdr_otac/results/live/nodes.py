"""The status of a run whose nodes are processes of their own.

It travels to the client alone, and never to a node.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from sdr_otac.method.protocol.medium import RadioReport
from sdr_otac.results.live.status import Status

#: What nodes tell the client: only their round, also counts of receptions, or also their errors and
#: a capture.
Detail = Literal["rounds", "counts", "all"]

_PERIOD_S = 1.0
#: Of a capture, so that a status fits the buffer of a node's line to its supervisor.
_MOST_SAMPLES = 4096


def sparingly(
    send: Callable[[Status], None], rounds: int, detail: Detail
) -> Callable[[Status], None]:
    """`send`, held to that much `detail`, once a second and after the last of the `rounds`."""
    due_s = 0.0

    def maybe_send(status: Status) -> None:
        nonlocal due_s
        if detail == "rounds" or (time.monotonic() < due_s and status.round_index < rounds):
            return
        due_s = time.monotonic() + _PERIOD_S
        metrics = {}
        radios = []
        if detail == "all":
            metrics = {name: status.metrics[name] for name in status.errors}
            radios = [_with_short_capture(radio) for radio in status.radios]
        send(replace(status, metrics=metrics, radios=radios))

    return maybe_send


def _with_short_capture(radio: RadioReport) -> RadioReport:
    if radio.samples is None:
        return radio
    return replace(radio, samples=radio.samples[:_MOST_SAMPLES])


def pooled(statuses: Sequence[Status | None], agents: int) -> Status:
    """The status of all nodes that have sent one, as far as the slowest has come.

    `statuses` are in the bench's order. The errors are means over the nodes' agents, as in `merge`.
    There is no disagreement, since that needs the states, which only `merge` gets.
    """
    weights = [
        len(range(radio, agents, len(statuses)))
        for radio, each in enumerate(statuses)
        if each is not None
    ]
    nodes = [each for each in statuses if each is not None]
    logged = min(node.logged for node in nodes)
    metrics = {
        name: np.average([node.metrics[name][:logged] for node in nodes], axis=0, weights=weights)
        for name in nodes[0].metrics
        if all(name in node.metrics for node in nodes)
    }
    listens = sum(node.listens for node in nodes)
    lost = sum(node.lost_rounds for node in nodes)
    radios = [radio for node in nodes for radio in node.radios]
    return Status(0, min(node.round_index for node in nodes), metrics, listens, lost, radios)
