"""The local step: λ = T(h − μ·Θ(h)/‖Θ′(h)‖²·Θ′(h) + ζz)."""

import numpy as np

from sdr_otac.arrays import Bools, Floats, State
from sdr_otac.compiled import kernel
from sdr_otac.errors import RunError
from sdr_otac.optimise.costs import with_shape
from sdr_otac.optimise.perturbations import bounded, shrink
from sdr_otac.optimise.schedules import Schedule
from sdr_otac.problems.base import Problem


class LocalStep:
    """Every agent's APSM step on a problem.

    Args:
        relaxation: μ, in (0, 2).
        perturbation_size: ζ by round.
        shrinkage: Whether to perturb by reweighted-ℓ1 shrinkage.
    """

    def __init__(self, problem: Problem, relaxation: float, perturbation_size: Schedule, shrinkage: bool) -> None:
        self._problem, self._relaxation, self._size = problem, relaxation, perturbation_size
        self._previous: Floats | None = np.zeros((problem.agents, problem.dimension)) if shrinkage else None

    def __call__(self, states: Floats, round_index: int, absent: Bools | None = None) -> Floats:
        """(agents, M) states h to a new array of λ, within the problem's range. Agents marked `absent` keep h."""
        problem, shape = self._problem, states.shape

        def checked(values: Floats, what: str) -> Floats:
            values = with_shape(values, shape, what)
            if absent is not None:
                values = np.where(absent[:, None], states, values)
            agent = _first_row_not_finite(values)
            if agent >= 0:
                raise RunError(f"{what} gave NaN or infinity for agent {agent} in round {round_index}.")
            return values

        cost, constraint = problem.cost(round_index), problem.constraint(round_index)
        values = states if cost is None else checked(cost.step(states, self._relaxation), "The cost")
        direction = problem.perturbation(values, round_index)
        if self._previous is not None:
            previous = self._previous
            self._previous = values if absent is None else np.where(absent[:, None], previous, values)
            values = shrink(values, previous, self._size(round_index))
        if direction is not None:
            values = values + self._size(round_index) * bounded(checked(direction, "The perturbation"))
        if constraint is not None:
            values = checked(constraint(values), "The constraint")
        values = _clip(values, *problem.value_range)
        if absent is not None:
            values[absent] = states[absent]
        return values

    def skip(self, round_index: int) -> None:
        """Let the problem pass through a round without stepping."""
        self._problem.cost(round_index)
        self._problem.constraint(round_index)

    def state(self) -> State:
        return {"previous": self._previous}

    def restore(self, state: State) -> None:
        self._previous = state["previous"]


@kernel("i8(f8[:,::1])")
def _first_row_not_finite(values: Floats) -> int:
    flat = values.ravel()
    finite = 0
    for index in range(len(flat)):
        finite += abs(flat[index]) < np.inf
    return -1 if finite == len(flat) else int(np.argmin(np.isfinite(flat))) // values.shape[1]


@kernel("f8[:,::1](f8[:,::1], f8, f8)")
def _clip(values: Floats, low: float, high: float) -> Floats:
    flat = values.ravel()
    clipped = np.empty_like(flat)
    for index in range(len(flat)):
        clipped[index] = min(max(flat[index], low), high)
    return clipped.reshape(values.shape)
