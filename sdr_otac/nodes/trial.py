"""Finding out whether the mean of the nodes' scores is the score of all agents together.

That holds for a mean over agents, such as their mean loss. It does not for their worst loss, a sum
or a spread. `merge` runs no user's code and so cannot tell by itself. Instead each node scores its
rows of some trial states that all share, one node scores all the rows, and `merge` compares.

`method/problem/scores.py` makes a node's figures for a problem that computes all rows. This module
only checks, and is the one check of pictures and of a problem with `computes_own_rows`.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from sdr_otac.experiments.assembly import make_problem, run_streams
from sdr_otac.experiments.plan import Plan
from sdr_otac.method.problem.base import Problem
from sdr_otac.results.pictures import checked_picture
from sdr_otac.support.arrays import Floats, Ints, State
from sdr_otac.support.plugins.members import members_of

#: The score that stands for the problem's picture. No metric can have this name.
PICTURE = "the picture"
#: Scores may differ by this share, which allows for sums in single precision.
_TOLERANCE = 1e-5

#: By name, what each trial scored, or NaN.
Scores = dict[str, list[float]]


def run_trials(plan: Plan, own: Ints) -> State:
    """The scores of the agents `own` and, on the node of agent 0, also of `all` agents."""
    return {"own": _scores(plan, own), "all": _scores(plan, None) if own[0] == 0 else None}


def _scores(plan: Plan, own: Ints | None) -> Scores | None:
    """The scores of one trial in the first round and one in the last. None if neither can be had.

    A problem need not be able to make all agents on one host, nor to score arbitrary states. So an
    error here only costs the comparison.
    """
    experiment = plan.experiment
    streams = run_streams(experiment, 0)
    rounds = (0, max(experiment.iterations - 1, 0))
    scores: Scores = {}
    with suppress(Exception), np.errstate(all="ignore"):
        # A problem of its own, since the run's may remember what it has scored.
        problem = make_problem(experiment, plan.factory, streams, own)
        for trial, round_index in enumerate(rounds):
            shape = (experiment.agents, problem.dimension)
            states = streams.generator("trial", trial).uniform(*problem.value_range, shape)
            states = states if own is None else states[own]
            with suppress(Exception):
                for name, value in _score(problem, states, round_index).items():
                    scores.setdefault(name, [np.nan] * len(rounds))[trial] = value
    return scores or None


def _score(problem: Problem, states: Floats, round_index: int) -> dict[str, float]:
    members = members_of(problem, Problem)
    nmse = problem.nmse(states, round_index)
    scores = {name: float(value) for name, value in members.metrics(states, round_index).items()}
    scores["nmse"] = np.nan if nmse is None else float(nmse)
    if round_index == 0:
        with suppress(Exception):
            scores[PICTURE] = _fingerprint(members.picture(states))
    return scores


def _fingerprint(picture: State | None) -> float:
    """One number that is linear in a picture's values, and that a change of any of them moves."""
    picture = checked_picture(picture)
    if picture is None:
        return np.nan
    values = picture[drawn_key(picture)].ravel()
    return float(np.nansum(values * np.cos(np.arange(values.size))))


def drawn_key(picture: State) -> str:
    """The key of a picture's values that depend on the states."""
    return "images" if "images" in picture else "learnt"


def is_mean_of_nodes(name: str, trials: Sequence[State], agents: Sequence[int]) -> bool:
    """Whether, in the trials, the mean of the nodes' scores was the score of all agents.

    Nodes that gave no value are left out of the mean, as they are when `merge` takes it.

    >>> first = {"own": {"mean": [1.0], "worst": [1.0]}, "all": {"mean": [3.0], "worst": [4.0]}}
    >>> second = {"own": {"mean": [4.0], "worst": [4.0]}, "all": None}
    >>> [is_mean_of_nodes(name, [first, second], agents=[1, 2]) for name in ("mean", "worst")]
    [True, False]

    Args:
        trials: What `run_trials` gave on every node of a run, in the bench's order.
        agents: How many each node has.
    """
    whole = np.array(trials[0]["all"].get(name, [np.nan]))
    if not np.isfinite(whole).any():
        return False
    unknown = np.full(len(whole), np.nan)
    of_nodes = np.array([(trial["own"] or {}).get(name, unknown) for trial in trials])
    # A mean of large scores with both signs is only as exact as they are.
    scale = np.abs(of_nodes[np.isfinite(of_nodes)]).max(initial=0.0)
    merged = mean_over_agents(of_nodes, agents)
    return np.allclose(merged, whole, rtol=0, atol=_TOLERANCE * scale, equal_nan=True)


def mean_over_agents(values: Floats, agents: Sequence[int]) -> Floats:
    """The mean over the first axis, nodes, weighted by their `agents`. NaN is left out.

    >>> mean_over_agents(np.array([[1.0, 1.0], [4.0, np.nan]]), agents=[1, 2]).tolist()
    [3.0, 1.0]
    """
    known = ~np.isnan(values)
    total = np.tensordot(agents, np.where(known, values, 0), 1)
    with np.errstate(invalid="ignore"):
        return total / np.tensordot(agents, known, 1)
