"""The reasons not to trust one run."""

from collections.abc import Iterable, Mapping, Sequence

from sdr_otac.method.loop.engine import Loop
from sdr_otac.method.problem.base import Problem
from sdr_otac.method.problem.checks import range_warnings
from sdr_otac.method.protocol.medium import Medium
from sdr_otac.support.arrays import Floats
from sdr_otac.support.notices import Notice
from sdr_otac.support.plugins.hooks import hooks, slips_of


def run_notices(
    loop: Loop, problem: Problem, rounds: Sequence[int], metrics: Mapping[str, Floats]
) -> list[Notice]:
    """What the medium, the local step, the scheme and the problem have to say of a run.

    Args:
        problem: As it was posed. `loop.problem` is the one that the scheme has restated.
        rounds: The rounds that have been logged so far.
        metrics: By name, each metric's values at those rounds.
    """
    scheme = loop.scheme
    states = scheme.read_out(loop.states)
    last_round = max(loop.round_index - 1, 0)
    return [
        *_notices(hooks(loop.medium, Medium).warnings()),
        *_notices(scheme.local.warnings()),
        *_notices(scheme.warnings()),
        *_notices(hooks(problem, Problem).warnings()),
        *_notices(slips_of(type(scheme))),
        *_notices(slips_of(type(problem))),
        *_notices(range_warnings(problem, states, last_round)),
    ]


def _notices(said: Iterable[str] | str | None) -> list[Notice]:
    """A user's `warnings` may return sentences, one sentence, or None."""
    if isinstance(said, str):
        return [Notice.of(said)]
    return [Notice.of(each) for each in said or ()]
