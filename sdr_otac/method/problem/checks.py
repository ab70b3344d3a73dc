"""Signs that a problem's range has kept its agents from the solution."""

import numpy as np

from sdr_otac.method.problem.base import Problem
from sdr_otac.support.arrays import Floats
from sdr_otac.support.plugins.members import notices_of

#: The agents' mean is at the end of the default range from here on. Mixing leaves noise on states
#: that were at it.
_AT_THE_END = 0.95
_WELL_INSIDE = 0.8


def range_warnings(problem: Problem, states: Floats, round_index: int) -> list[str]:
    """What was set aside of the problem, and the signs that its range is too narrow."""
    return [*notices_of(problem, Problem), *_beyond_range(problem, states, round_index)]


def _beyond_range(problem: Problem, states: Floats, round_index: int) -> list[str]:
    """Says so if the truth lies outside `value_range` or, where there is none, states ran to the
    default's limits.
    """
    # Or else `truth` may be anything.
    is_scored_by_truth = getattr(type(problem), "nmse", None) is Problem.nmse
    (low, high) = problem.value_range
    truth = problem.truth(round_index) if is_scored_by_truth else None
    remedy = (
        "States are kept within that range: set a wider `value_range` in the problem, or scale "
        "its data."
    )
    if truth is not None:
        least = float(np.min(truth))
        most = float(np.max(truth))
        if least < low or most > high:
            return [
                f"The solution runs from {least:.3g} to {most:.3g}, beyond the range {low:g} to "
                f"{high:g}. {remedy}"
            ]
    elif problem.value_range is Problem.value_range:
        began_inside = np.abs(problem.initial_states()).max(axis=0) < _WELL_INSIDE
        if count := np.sum(began_inside & (np.abs(states.mean(axis=0)) > _AT_THE_END)):
            return [
                f"{count} of {states.shape[1]} values ended at a limit of the default range, -1 "
                f"to 1. {remedy}"
            ]
    return []
