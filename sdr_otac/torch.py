"""PyTorch networks as problems. `docs/networks.md` describes them."""

from typing import Any

import numpy as np

from sdr_otac.experiments.assembly import make_problem, problem_factory, run_streams
from sdr_otac.experiments.settings import load_experiment
from sdr_otac.method.problem.base import ProblemFactory
from sdr_otac.problems.network.problem import TorchProblem
from sdr_otac.results.result import Result
from sdr_otac.support.errors import InputError

__all__ = ["TorchProblem", "trained_module"]


def trained_module(
    result: Result, problem: ProblemFactory | None = None, *, agent: int | None = None, run: int = 0
) -> Any:
    """The `torch.nn.Module` that a run has trained, in evaluation mode.

    It makes the problem again, for the first weights and the frozen ones. A result holds no
    buffers, so BatchNorm's statistics are taken anew from the training data.

    Args:
        problem: What was passed to `run` as its `problem`, if anything.
        agent: Whose network. By default it has the mean of all agents' weights.
        run: The number of the run.
    """
    runs, agents, _ = result.states.shape
    experiment = load_experiment(result.folder or result.settings, problem=problem)
    if agents != experiment.agents:
        raise InputError("This result holds only some of the agents. Merge the nodes first.")
    if not 0 <= run < runs or not 0 <= (agent or 0) < agents:
        raise InputError(f"The result has the runs 0 to {runs - 1} and agents 0 to {agents - 1}.")
    factory = problem_factory(experiment, custom=problem)
    own = np.arange(agents) if agent is None else np.array([agent])
    made = make_problem(experiment, factory, run_streams(experiment, run))
    if not isinstance(made, TorchProblem) or made.dimension != result.states.shape[2]:
        raise InputError("This result is not of that TorchProblem.")
    state = result.states[run, own].mean(axis=0)
    return made._trainer.trained(state, own, made.streams.child("trained"))
