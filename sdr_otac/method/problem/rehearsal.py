"""Before a node runs a user's problem: trials of whether it gives the numbers of one host.

They use spare copies of the problem, so that the run's own copy draws no random number for them.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from sdr_otac.method.optimise.costs import applied, with_shape
from sdr_otac.method.problem.base import Problem, checked_truth, is_scored_by_truth
from sdr_otac.method.problem.rows import OwnRows, nmse_by_name
from sdr_otac.method.problem.scores import Kind, kinds_of
from sdr_otac.support.arrays import Floats, Ints
from sdr_otac.support.notices import Notice, Severity
from sdr_otac.support.plugins.members import add_notice, members_of

#: What each member of a problem gave in each trial round: (rows, M), by its name and the round.
_Outputs = dict[tuple[str, int], Floats]

#: The learning rate or relaxation of a trial step.
_RATE = 0.5
#: A largest value passes for a sum in up to half of all trials, so it takes several to tell.
_SCORE_TRIALS = 10
#: Rows are equal if they differ by less than this share of their size. Some problems use float32.
_TOLERANCE = 1e-5


def rehearsed_rows(
    whole: Problem, own: Ints, make_whole: Callable[[], Problem], rounds: int
) -> OwnRows:
    """The rows `own` of `whole`, with a notice if they will not be those of one host.

    Args:
        make_whole: Makes another problem like `whole`.
        rounds: The length of the run.
    """
    kinds: dict[str, Kind] = {}
    try:
        with np.errstate(all="ignore"):
            spare = _spare(make_whole(), whole)
            expected = _outputs(spare, np.arange(whole.agents), rounds)
            kinds = _kinds(spare, expected, rounds - 1)
            del spare  # it may be large
            found = _outputs(OwnRows(make_whole(), own, kinds), own, rounds)
        _compare(whole, found, {key: rows[own] for key, rows in expected.items()})
    except Exception as error:
        add_notice(whole, _untried(error), Problem)
    return OwnRows(whole, own, kinds)


def rehearse_own_rows(
    problem: Problem, own: Ints, make_part: Callable[[Ints], Problem], rounds: int
) -> None:
    """Give a problem with `computes_own_rows` a notice if an agent's row depends on its company.

    Args:
        make_part: Makes another problem like it, for the agents that it is given.
    """
    others = np.setdiff1d(np.arange(problem.agents), own)
    more = np.union1d(own, others[:1])
    places = np.searchsorted(more, own)
    try:
        with np.errstate(all="ignore"):
            expected = _outputs(make_part(more), more, rounds)
            found = _outputs(make_part(own), own, rounds)
        _compare(problem, found, {key: rows[places] for key, rows in expected.items()})
    except Exception as error:
        add_notice(problem, _untried(error), Problem)


def _spare(made: Problem, in_use: Problem) -> Problem:
    if made is in_use:
        raise ValueError("each call of its function gives the same object")
    return made


def _trial_states(problem: Problem, index: int) -> Floats:
    """(agents, M) random states within the range, which are the same on every node."""
    low, high = problem.value_range
    generator = problem.streams.generator("sdr_otac", "trial states", index)
    return generator.uniform(low, high, (problem.agents, problem.dimension))


def _outputs(problem: Problem, agents: Ints, rounds: int) -> _Outputs:
    """What a problem with rows for these `agents` gives in the first two rounds and the last."""
    shape = (len(agents), problem.dimension)
    initial = with_shape(problem.initial_states(), shape, "The initial states")
    outputs = {("initial_states", 0): initial.copy()}
    for index in sorted({0, min(1, rounds - 1), rounds - 1}):
        states = _trial_states(problem, index)[agents]
        for name, rows in _round_outputs(problem, states, index):
            outputs[name, index] = rows.copy()
    return outputs


def _round_outputs(problem: Problem, states: Floats, index: int) -> Iterator[tuple[str, Floats]]:
    problem.positions(index)
    cost = problem.cost(index)
    constraint = problem.constraint(index)
    if cost is not None:
        yield "cost", applied(lambda rows: cost.step(rows, _RATE), states, "The cost")
    directions = problem.perturbation(states.copy(), index)
    if directions is not None:
        yield "perturbation", with_shape(directions, states.shape, "The perturbation")
    if constraint is not None:
        yield "constraint", applied(constraint, states, "The constraint")
    # Scores that draw from the generator of the cost change the rounds that follow.
    problem.nmse(states.copy(), index)
    members_of(problem, Problem).metrics(states, index)


def _kinds(problem: Problem, outputs: _Outputs, index: int) -> dict[str, Kind]:
    """The kinds of the problem's scores, from random states and from some that score better."""
    trials = [_trial_states(problem, trial) for trial in range(_SCORE_TRIALS)]
    trials += [outputs[name, index] for name in ("cost", "constraint") if (name, index) in outputs]
    members = members_of(problem, Problem)
    initial = outputs["initial_states", 0]
    kinds = {}
    if is_scored_by_truth(problem):
        truth = checked_truth(problem.truth(index), initial.shape)
        if truth is not None:
            trials.append(np.broadcast_to(truth, initial.shape).astype(float))
    else:
        kinds = kinds_of(partial(nmse_by_name, problem, index), initial, trials)
    return kinds | kinds_of(lambda rows: members.metrics(rows, index), initial, trials)


def _compare(problem: Problem, found: _Outputs, expected: _Outputs) -> None:
    scale = np.ptp(problem.value_range)
    for (name, index), rows in expected.items():
        is_same = (name, index) in found and np.allclose(
            found[name, index], rows, _TOLERANCE, _TOLERANCE * scale, equal_nan=True
        )
        if not is_same:
            text = (
                f"On nodes, the problem's {name} does not give the numbers of one host. An agent's "
                "row must not depend on the other agents' states, on which of them share its node, "
                "or on random numbers that are not from `streams`. Change that, or run on one host."
            )
            add_notice(problem, Notice(text, f"differs on nodes: {name}"), Problem)


def _untried(error: Exception) -> Notice:
    return Notice(
        "It could not be checked that the problem gives the same numbers on nodes as on one host. "
        f"A trial at random states ended with {type(error).__name__}: {error}",
        "problem not checked for nodes",
        Severity.NOTE,
    )
