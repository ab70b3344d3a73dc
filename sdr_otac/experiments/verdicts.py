"""The reasons not to trust one run."""

from collections.abc import Sequence

import numpy as np

from sdr_otac.experiments.agreement import AgreementCheck
from sdr_otac.experiments.islands import island_notices
from sdr_otac.experiments.scatter import Scatter
from sdr_otac.experiments.settings import CUSTOM, ON_BENCH
from sdr_otac.method.loop.checks import is_ours
from sdr_otac.method.loop.engine import Loop
from sdr_otac.method.loop.tally import perhaps_only_noise
from sdr_otac.method.optimise.costs import Gradient, LocalUpdate, Subgradient
from sdr_otac.method.problem.base import Problem, as_posed
from sdr_otac.method.problem.checks import range_warnings
from sdr_otac.method.protocol.medium import Medium
from sdr_otac.results.result import METRICS
from sdr_otac.support.arrays import Floats, State
from sdr_otac.support.notices import Notice, as_notices
from sdr_otac.support.plugins.members import has_member, members_of, set_aside

#: Losses are warned of from this share of the receptions, and from this many.
_LOST_SHARE = 0.1
_FEWEST_LOSSES = 5
_PLAIN_STEPS = (Gradient.step, LocalUpdate.step, Subgradient.step)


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
        *as_notices(members_of(loop.medium, Medium).warnings()),
        *as_notices(scheme.local.warnings()),
        *as_notices(scheme.warnings()),
        *as_notices(members_of(problem, Problem).warnings()),
        *range_warnings(problem, states, last_round),
        *set_aside(loop.medium, Medium),
        *set_aside(scheme),
        *set_aside(problem, Problem),
        *scheme._never_called(),
        *_left_out_of_step(loop, problem),
        *scheme.tally.notices(),
        *_losses(loop),
    ]


def notices_of_network(
    loop: Loop, problem: Problem, scatter: Scatter | None, late_nmse: Floats
) -> list[Notice]:
    """Why the agents have no common answer, if so. On nodes, this is left to `merge`."""
    scheme = loop.scheme
    if len(scheme.own) < scheme.agents or not has_talked(loop):
        return []
    doubts = perhaps_only_noise(scheme.tally.independent_evidence)
    check = agreement_check(loop, problem)
    if check.needs_all_linked(scatter):
        islands = _islands(loop)
        if islands:
            return islands + doubts
    return doubts + check.notices(scatter, late_nmse)


def notices_of_releases(records: Sequence[State]) -> list[Notice]:
    """Says so if some runs were charged by an earlier release, and differently from the others."""
    column = METRICS.index("channel_uses")
    # An earlier release's record has no evidence.
    earlier = [each["metrics"][-1, column] for each in records if "evidence" not in each]
    later = [each["metrics"][-1, column] for each in records if "evidence" in each]
    if not (earlier and later) or np.mean(earlier) == np.mean(later):
        return []
    text = (
        f"An earlier release did {len(earlier)} of the {len(records)} runs, and charged each "
        f"{np.mean(earlier):,.0f} channel uses, whatever it sent. The others took "
        f"{np.mean(later):,.0f}, and `channel_uses` is the mean of both. Run it anew for exact "
        "figures."
    )
    return [Notice(text, "channel uses of an earlier release")]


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
        has_dropout=bool(experiment.dropout.absences or experiment.dropout.leave_probability),
        has_metrics=has_member(as_posed(problem), "metrics", Problem),
        seeks_consensus=is_ours(type(loop.scheme))
        and getattr(loop.scheme, "seeks_consensus", True),
        has_server=getattr(loop.scheme, "_has_server", False),
    )


def _left_out_of_step(loop: Loop, problem: Problem) -> list[Notice]:
    """What a scheme of ours that steps by `Round.gradient` has not used of the problem."""
    scheme = loop.scheme
    if scheme.local.was_called or not is_ours(scheme.local_step) or not has_talked(loop):
        return []
    left_out = []
    cost = loop.last_cost
    if isinstance(cost, Gradient | Subgradient) and type(cost).step not in _PLAIN_STEPS:
        left_out.append("the cost's own step")
    if not is_ours(as_posed(problem).perturbation):
        left_out.append("the problem's perturbation")
    advice = 'It steps by the gradient in its own way. The scheme "otac" would use it.'
    return [
        Notice(f"The scheme did not use {what}. {advice}", f"not used: {what}") for what in left_out
    ]


def _losses(loop: Loop) -> list[Notice]:
    """Says so if a user's medium lost many receptions. A bench has its own notice of that."""
    tally = loop.scheme.tally
    losses = sum(tally.lost.values())
    if is_ours(type(loop.medium)) or losses < max(_FEWEST_LOSSES, _LOST_SHARE * tally.listens):
        return []
    share = losses / tally.listens
    reason = max(tally.lost, key=tally.lost.__getitem__)
    text = (
        f"The medium lost {share:.0%} of the receptions, most often as `{reason}`. Agents then mix "
        "less often, and may need more `iterations`."
    )
    return [Notice(text, f"lost receptions: {reason}", size=share)]


def _islands(loop: Loop) -> list[Notice]:
    agents = loop.scheme.agents
    gains = members_of(loop.medium, Medium).link_gains()
    if gains is None or gains.shape != (agents, agents):
        return []
    can_send = np.ones(agents, bool)
    if loop.medium.can_send is not None:
        can_send = np.asarray(loop.medium.can_send, bool)
    return island_notices(gains, can_send)
