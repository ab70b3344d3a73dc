"""The reasons not to trust one run."""

from collections.abc import Iterable

import numpy as np

from sdr_otac.experiments.agreement import AgreementCheck
from sdr_otac.experiments.islands import island_notices
from sdr_otac.experiments.scatter import Scatter
from sdr_otac.experiments.settings import CUSTOM, ON_BENCH
from sdr_otac.method.loop.engine import Loop
from sdr_otac.method.problem.base import Problem
from sdr_otac.method.problem.checks import range_warnings
from sdr_otac.method.protocol.medium import Medium
from sdr_otac.support.arrays import Floats
from sdr_otac.support.notices import Notice
from sdr_otac.support.plugins.members import members_of, set_aside


def notices_of_parts(loop: Loop, problem: Problem, states: Floats) -> list[Notice]:
    """What the loop, the medium, the local step, the scheme and the problem have to say of a run.

    Args:
        problem: As it was posed. `loop.problem` is the one that the scheme has restated.
        states: The final ones, in the terms of `problem`.
    """
    scheme = loop.scheme
    last_round = max(loop.round_index - 1, 0)
    return [
        *loop.notices,
        *_notices(members_of(loop.medium, Medium).warnings()),
        *_notices(scheme.local.warnings()),
        *_notices(scheme.warnings()),
        *_notices(members_of(problem, Problem).warnings()),
        *range_warnings(problem, states, last_round),
        *set_aside(loop.medium, Medium),
        *set_aside(scheme),
        *set_aside(problem, Problem),
        *scheme.tally.notices(),
    ]


def notices_of_network(
    loop: Loop, problem: Problem, scatter: Scatter | None, late_nmse: Floats
) -> list[Notice]:
    """Why the agents have no common answer, if so. On nodes, this is left to `merge`."""
    scheme = loop.scheme
    if len(scheme.own) < scheme.agents or not has_talked(loop):
        return []
    if scatter is not None and scatter.seeks_agreement():
        islands = _islands(loop)
        if islands:
            return islands
    return agreement_check(loop, problem).notices(scatter, late_nmse)


def has_talked(loop: Loop) -> bool:
    """Whether the scheme has used the medium. The bounds `noc` and `cen` do not."""
    tally = loop.scheme.tally
    return tally.tx_energy > 0 or tally.listens > 0


def agreement_check(loop: Loop, problem: Problem) -> AgreementCheck:
    """The check of a run's end, which knows the keys that could help this run."""
    experiment = loop.scheme.experiment
    low, high = problem.value_range
    return AgreementCheck(
        iterations=experiment.iterations,
        range_width=float(high - low),
        simulated=experiment.channel.medium not in (CUSTOM, ON_BENCH),
        # A scheme that follows the key `protocol` has it in its label.
        papers_protocol=loop.scheme.label("", experiment).endswith(", paper"),
        only_mixes=loop.only_mixes,
    )


def _islands(loop: Loop) -> list[Notice]:
    agents = loop.scheme.agents
    gains = members_of(loop.medium, Medium).link_gains()
    if gains is None or gains.shape != (agents, agents):
        return []
    can_send = np.ones(agents, bool)
    if loop.medium.can_send is not None:
        can_send = np.asarray(loop.medium.can_send, bool)
    return island_notices(gains, can_send)


def _notices(said: Iterable[str] | str | None) -> list[Notice]:
    """A user's `warnings` may return sentences, one sentence, or None."""
    if isinstance(said, str):
        return [Notice.of(said)]
    return [Notice.of(each) for each in said or ()]
