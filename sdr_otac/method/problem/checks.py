"""Checks of a problem: that it is well formed, and that its range has not cut its numbers."""

from functools import cached_property
from numbers import Integral

import numpy as np

from sdr_otac.method.problem.base import Problem, as_posed, is_scored_by_truth
from sdr_otac.support.arrays import Floats, real_array
from sdr_otac.support.errors import InputError
from sdr_otac.support.notices import Notice, Severity
from sdr_otac.support.plugins.members import add_notice, has_member, members_of
from sdr_otac.support.plugins.sorting import subject_of

#: Places in the range, from −1 at its low end to 1 at its high end. The agents' mean counts as at a
#: limit some way before it, since mixing leaves noise on states that were at it.
_AT_A_LIMIT = 0.95
_WELL_INSIDE = 0.8
#: A range that the problem has chosen may cut this share of the values, with only a note.
_FEW_VALUES = 0.02


def check_problem(problem: Problem) -> None:
    """Refuse a newly made problem that lacks agents, a dimension, a proper range or a method."""
    if not hasattr(problem, "agents"):
        raise InputError("A problem's __init__ must begin with super().__init__(agents, streams).")
    limits = real_array(problem.value_range, "A problem's `value_range`")
    if limits.shape != (2,):
        raise InputError(
            f"A problem's `value_range` is one pair (low, high), not {problem.value_range!r:.60}."
        )
    if not -np.inf < limits[0] < limits[1] < np.inf:
        raise InputError(
            f"A problem's `value_range` must be finite and rising, not {problem.value_range}."
        )
    dimension = getattr(problem, "dimension", None)
    if not isinstance(dimension, Integral) or int(dimension) < 1:
        raise InputError(
            f"A problem's `dimension` must be a whole number from 1, not {dimension!r}."
        )
    methods = ["cost", "constraint", "perturbation", "positions", "initial_states", "nmse"]
    if is_scored_by_truth(problem):
        methods.append("truth")
    for name in methods:
        if not callable(getattr(problem, name)):
            raise InputError(
                f"A problem's `{name}` must be a method that returns the value. Keep the value "
                "itself under another name."
            )


def tell_of_unused_tables(problem: Problem, is_from_class: bool) -> None:
    """Give the problem a notice of each member that is well formed, but comes too late or in vain.

    Args:
        is_from_class: Whether the run was given the class. If it was given a function that makes
            the problem, it has read its keys without knowing the class.
    """
    kind = type(problem)

    def tell(name: str, reason: str, severity: Severity = Severity.WARNING) -> None:
        text = f"{kind.__name__}.{name} is not used: {reason}"
        add_notice(problem, Notice(text, subject_of(kind, name), severity), Problem)

    def in_class(name: str) -> bool:
        return has_member(kind, name, Problem)

    if not is_from_class:
        reason = "the run was given a function that makes the problem. Give it the class."
        if members_of(kind, Problem).defaults:
            tell("defaults", reason)
        if in_class("read_data"):
            tell("read_data", reason)
    if in_class("DataSettings") and not in_class("read_data"):
        tell("DataSettings", "the class has no class method read_data(cls, table).")
    if in_class("table") and not in_class("Settings"):
        tell("table", "the class has no nested subclass of sdr_otac.Settings.", Severity.NOTE)
    attributes = getattr(problem, "__dict__", {})
    for name in ("defaults", "Settings", "DataSettings", "computes_own_rows", "table"):
        is_property = isinstance(getattr(kind, name, None), property | cached_property)
        is_set_late = name in attributes and has_member(problem, name, Problem) and attributes[name]
        if is_property or is_set_late:
            # `table` is too common a name to take for ours.
            severity = Severity.NOTE if name == "table" else Severity.WARNING
            reason = "it is read before the problem is made. Set it in the body of the class."
            tell(name, reason, severity)


def range_warnings(problem: Problem, states: Floats, round_index: int) -> list[Notice]:
    """The signs that `value_range` has cut the initial states, the solution or the final states."""
    initial = real_array(problem.initial_states(), "The initial states")
    notices = []
    if initial.any():  # zeros are the default, whatever the range
        notices += _beyond_range(problem, initial, "The initial states run")
    truth = problem.truth(round_index) if is_scored_by_truth(problem) else None
    if truth is None:
        return notices + _ended_at_limits(problem, initial, states)
    return notices + _beyond_range(problem, np.real(truth), "The solution runs")


def _beyond_range(problem: Problem, values: Floats, what: str) -> list[Notice]:
    low, high = problem.value_range
    least = float(np.min(values))
    most = float(np.max(values))
    excess = max(low - least, most - high)
    if not excess > 0:
        return []
    text = (
        f"{what} from {least:.3g} to {most:.3g}, beyond the range {low:g} to {high:g}. "
        f"{_widen(problem)}"
    )
    return [Notice(text, f"{what.lower()} beyond the range", size=excess)]


def _ended_at_limits(problem: Problem, initial: Floats, states: Floats) -> list[Notice]:
    """With no truth to go by: the values that began well inside the range and ran to its end."""
    low, high = problem.value_range
    middle = (low + high) / 2
    half_width = (high - low) / 2
    began = np.abs(initial - middle).max(axis=0) / half_width
    ended = (states.mean(axis=0) - middle) / half_width
    # A limit of 0 is there to keep a sign, and states often start from it.
    at_high = (ended > _AT_A_LIMIT) & (high != 0)
    at_low = (ended < -_AT_A_LIMIT) & (low != 0)
    began_inside = (began < _WELL_INSIDE) | ~initial.any(axis=0)
    count = int(np.sum(began_inside & (at_high | at_low)))
    stray_share = getattr(as_posed(problem), "_stray_weight_share", 0)  # which networks have
    if count <= stray_share * states.shape[1]:
        return []
    is_default = problem.value_range is Problem.value_range
    which = "default range" if is_default else "range"
    text = (
        f"{count} of {states.shape[1]} values ended at a limit of the {which}, {low:g} to "
        f"{high:g}. {_widen(problem)}"
    )
    if stray_share:
        text += " If the loss has risen, training diverged: lower learning_rate.scale instead."
    is_slight = not is_default and count < _FEW_VALUES * states.shape[1]
    severity = Severity.NOTE if is_slight else Severity.WARNING
    return [Notice(text, "values at a limit of the range", severity, count)]


def _widen(problem: Problem) -> str:
    """The advice for a range that is too narrow. Where a key sets the range, it names that."""
    remedy = "set a wider `value_range` in the problem, or scale its data"
    is_built_in = any(
        kind.__module__.startswith("sdr_otac.problems.") for kind in type(problem).__mro__
    )
    if is_built_in and hasattr(getattr(problem, "settings", None), "weight_limit"):
        remedy = f"raise {problem.table}.weight_limit"
    return f"States are kept within that range: {remedy}."
