"""Trains and scores the agents of a `TorchProblem`, one after another on one module."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from math import ceil
from numbers import Integral
from threading import RLock
from typing import Any
from warnings import catch_warnings, filterwarnings

import numpy as np
import torch

from sdr_otac.method.problem.inputs import digest
from sdr_otac.problems.network.batches import Batches
from sdr_otac.problems.network.weights import Weights
from sdr_otac.support.arrays import Floats, Ints, State
from sdr_otac.support.errors import InputError
from sdr_otac.support.notices import Notice, Severity
from sdr_otac.support.streams import Streams

_SCORED_AT_ONCE = 250
#: An agent's `training_loss`, and the buffers of `trained`, come from about this many examples.
_MOST_TRAINING_ROWS = 2000
#: Dropout draws from PyTorch's one global generator, which runs in other threads would share.
_GENERATOR_LOCK = RLock()


@dataclass
class _Learner:
    """What an agent keeps to itself."""

    number: int
    examples: Batches
    optimiser: Any
    buffers: dict[str, Any]


class Trainer:
    """The PyTorch side of a `TorchProblem`. Its arrays have a row for each of the agents `own`.

    Attributes:
        sizes: The number of examples of each agent in the network.
        notices: What a result must say of the module and the data.
    """

    def __init__(self, problem: Any, has_own_optimiser: bool) -> None:
        self._problem = problem
        self._has_own_optimiser = has_own_optimiser
        self._uses: set[str] = set()
        self.notices: list[Notice] = []
        streams = problem.streams
        with _isolated():
            _seed(streams, "module")
            self._module = self._new_module()
            self.weights = Weights(self._module)
            self._rate_factors = self._checked_rate_factors()
            _seed(streams, "training data")
            shares = problem.training_data()
            _seed(streams, "test data")
            test = problem.test_data()

        precision = self.weights.parameters[0].dtype
        self._test = None if test is None else Batches(test, "The test data", precision)
        if not isinstance(shares, list | tuple) or len(shares) != problem.agents:
            raise InputError(
                f"training_data must return a list with an item for each of the {problem.agents} "
                "agents. Use self.agents, or set the key `agents`."
            )
        self.sizes: list[int] = []
        self._learners: list[_Learner] = []
        for agent, share in enumerate(shares):
            if isinstance(share, Integral) and agent not in problem.own:
                self.sizes.append(int(share))
                continue
            examples = Batches(share, f"Agent {agent}'s training data", precision)
            self.sizes.append(len(examples))
            if agent in problem.own:
                optimiser = self._new_optimiser(1.0)
                self._learners.append(_Learner(agent, examples, optimiser, self._buffers()))
        samples = [each.examples.sample() for each in self._learners]
        self._checksum = digest([self.weights.checksum, samples])

    def train(self, states: Floats, rates: Floats, streams: Streams) -> Floats:
        """Take each row through a local update, in place. One whose rate is 0 does nothing."""
        self._uses.add("training")
        batches = self._problem.settings.batches
        with _isolated():
            self._module.train()
            for row in np.flatnonzero(rates):
                learner = self._learners[row]
                groups = learner.optimiser.param_groups
                for group, factor in zip(groups, self._rate_factors, strict=True):
                    group["lr"] = factor * float(rates[row])
                self._load(learner, states[row], streams)
                for batch in self._draw(learner, batches, streams):
                    self._step(learner.optimiser, batch)
                learner.buffers = self._buffers()
                self.weights.store(states[row])
        return states

    def gradient(self, states: Floats, streams: Streams) -> Floats:
        """Replace each row by its gradient on one minibatch, in the units of the states."""
        self._uses.add("gradient")
        with _isolated():
            self._module.train()
            for row, learner in enumerate(self._learners):
                self._load(learner, states[row], streams)
                for batch in self._draw(learner, 1, streams):
                    self._backward(*batch)
                learner.buffers = self._buffers()
                states[row] = self.weights.gradient()
        return states

    def gave_only_gradients(self) -> bool:
        """Whether the scheme has taken steps of its own, and none of the optimiser's."""
        return self._uses == {"gradient"}

    def scores(self, states: Floats, streams: Streams) -> dict[str, float]:
        """The means of the agents' scores."""
        scores: list[dict[str, float]] = []
        with _isolated(), torch.no_grad():
            self._module.eval()
            for row, learner in enumerate(self._learners):
                if row and self._test is not None and self._is_as_before(row, states):
                    scores.append(scores[-1])
                    continue
                self._load(learner, states[row], streams)
                _seed(streams)  # the same for all agents, so that equal networks score alike
                scores.append(self._score(learner))
        return {name: float(np.mean([each[name] for each in scores])) for name in scores[0]}

    def trained(self, state: Floats, rows: Ints, streams: Streams) -> Any:
        """A module with these weights, and the BatchNorm statistics of these agents' data."""
        with _isolated(), torch.no_grad():
            _seed(streams)
            self.weights.load(state)
            module = deepcopy(self._module)
            count = ceil(_MOST_TRAINING_ROWS / self._problem.settings.batch_size)
            draws = [self._draw(self._learners[row], count, streams) for row in rows]
            # A batch mixes all agents' examples, since their own batches may differ in mean.
            pooled = (torch.cat([x for x, _ in batches]) for batches in zip(*draws, strict=True))
            torch.optim.swa_utils.update_bn(pooled, module)
        return module.eval()

    def state(self) -> State:
        learners = [
            {"optimiser": each.optimiser.state_dict()["state"], "buffers": each.buffers}
            for each in self._learners
        ]
        return {"checksum": self._checksum, "learners": _converted(learners)}

    def restore(self, state: State) -> None:
        if state["checksum"] != self._checksum:
            raise InputError(
                "The run cannot be resumed: the problem now has other first weights or training "
                "data. Draw them inside module() and training_data(), with the same PyTorch."
            )
        for learner, saved in zip(self._learners, _converted(state["learners"]), strict=True):
            optimiser = learner.optimiser
            optimiser.load_state_dict(optimiser.state_dict() | {"state": saved["optimiser"]})
            learner.buffers = saved["buffers"]

    def _new_module(self) -> Any:
        module = self._problem.module()
        if not isinstance(module, torch.nn.Module):
            raise InputError(f"module() must return a torch.nn.Module, not {module!r:.60}.")
        if module is self._problem.module():
            text = (
                "module() returns a module that was built before, so `seed` does not set its first "
                "weights. They must be the same in every process. Build it inside module()."
            )
            self.notices.append(Notice(text, "first weights not from the seed", Severity.NOTE))
        if any(map(torch.nn.parameter.is_lazy, module.parameters())):
            return module  # for `Weights` to refuse
        return deepcopy(module)

    def _new_optimiser(self, learning_rate: float) -> Any:
        optimiser = self._problem.optimiser(list(self.weights.parameters), learning_rate)
        if not isinstance(optimiser, torch.optim.Optimizer):
            raise InputError(f"optimiser() must return a torch optimiser, not {optimiser!r:.60}.")
        held = {each for group in optimiser.param_groups for each in group["params"]}
        if not held <= set(self.weights.parameters):
            raise InputError("optimiser() must use the `parameters` that it is given.")
        return optimiser

    def _checked_rate_factors(self) -> list[float]:
        """For each of the optimiser's groups, its rate as a multiple of the schedule's."""
        at_one = [group.get("lr") for group in self._new_optimiser(1.0).param_groups]
        at_half = [group.get("lr") for group in self._new_optimiser(0.5).param_groups]
        if None in at_one or not np.allclose(at_one, 2 * np.array(at_half), atol=0):
            raise InputError(
                "The schedule `learning_rate` sets the optimiser's rate, and optimiser() sets "
                "another. Pass on its argument learning_rate, and set the key learning_rate.scale."
            )
        return [float(each) for each in at_one]

    def _load(self, learner: _Learner, state: Floats, streams: Streams) -> None:
        """Make the module that of one agent."""
        _seed(streams, "torch", learner.number)
        self.weights.load(state)
        for name, buffer in learner.buffers.items():
            layer, _, attribute = name.rpartition(".")
            setattr(self._module.get_submodule(layer), attribute, buffer.clone())

    def _buffers(self) -> dict[str, Any]:
        return {name: each.detach().clone() for name, each in self._module.named_buffers()}

    def _draw(self, learner: _Learner, count: int, streams: Streams) -> Iterator[tuple[Any, Any]]:
        """That many minibatches. An example comes again only when all have been drawn."""
        generator = streams.generator("batches", learner.number)
        available = len(learner.examples)
        size = min(self._problem.settings.batch_size, available)
        rows = generator.choice(available, min(count * size, available), replace=False)
        if len(rows) < count * size:
            rows = np.resize(rows, count * size)
        return map(learner.examples.take, rows.reshape(count, size))

    def _step(self, optimiser: Any, batch: tuple[Any, Any]) -> None:
        if self._has_own_optimiser:
            optimiser.step(partial(self._backward, *batch))
            return
        # Plain SGD. For a small network, PyTorch's optimiser takes longer to call than to step.
        self._backward(*batch)
        rate = optimiser.param_groups[0]["lr"]
        with torch.no_grad():
            for parameter in self.weights.parameters:
                if (slope := parameter.grad) is not None:
                    parameter.add_(slope, alpha=-rate)

    def _backward(self, inputs: Any, targets: Any) -> Any:
        for parameter in self.weights.parameters:
            parameter.grad = None
        loss = self._loss(self._module(inputs), targets)
        loss.backward()
        return loss

    def _loss(self, outputs: Any, targets: Any) -> Any:
        try:
            loss = self._problem.loss(outputs, targets)
        except UserWarning as warning:
            raise InputError(f"loss() would score the wrong pairs. {warning}") from None
        if not isinstance(loss, torch.Tensor) or loss.numel() != 1:
            raise InputError(f"loss() must return a tensor of one number, not {loss!r:.60}.")
        return loss

    def _is_as_before(self, row: int, states: Floats) -> bool:
        """Whether an agent has the very network of the one before it, as after a server's mean."""
        buffers = self._learners[row].buffers
        before = self._learners[row - 1].buffers
        has_same_buffers = buffers.keys() == before.keys() and all(
            torch.equal(each, before[name]) for name, each in buffers.items()
        )
        return has_same_buffers and np.array_equal(states[row], states[row - 1])

    def _score(self, learner: _Learner) -> dict[str, float]:
        """The scores of the module as it is."""
        examples = self._test or learner.examples
        rows = np.arange(len(examples))
        if self._test is None:
            rows = rows[:: ceil(len(rows) / _MOST_TRAINING_ROWS)]
        scores: dict[str, float] = {}
        for start in range(0, len(rows), _SCORED_AT_ONCE):
            inputs, targets = examples.take(rows[start : start + _SCORED_AT_ONCE])
            outputs = self._module(inputs)
            loss = float(self._loss(outputs, targets))
            found = {"training_loss" if self._test is None else "test_loss": loss}
            if self._test is not None and _are_classes(outputs, targets):
                found = {"accuracy": float((outputs.argmax(1) == targets).double().mean()), **found}
            for name, value in found.items():
                scores[name] = scores.get(name, 0.0) + value * len(inputs) / len(rows)
        return scores


def _are_classes(outputs: Any, targets: Any) -> bool:
    """Whether the targets are whole numbers, and the outputs a score for each class."""
    if targets.is_floating_point() or not isinstance(outputs, torch.Tensor):
        return False
    return outputs.ndim == 2 and targets.ndim == 1 and outputs.shape[1] > 1


@contextmanager
def _isolated() -> Iterator[None]:
    """PyTorch with one thread, so that numbers repeat. Its global state comes back afterwards."""
    with _GENERATOR_LOCK, torch.random.fork_rng(devices=[]), torch.enable_grad(), catch_warnings():
        # Of (n,) targets against (n, 1) outputs PyTorch only warns, and then trains a wrong model.
        filterwarnings("error", "Using a target size", UserWarning)
        threads = torch.get_num_threads()
        if threads != 1:
            torch.set_num_threads(1)
        try:
            yield
        finally:
            if threads != 1:
                torch.set_num_threads(threads)


def _seed(streams: Streams, *names: str | int) -> None:
    torch.default_generator.manual_seed(streams.key(*names) % 2**63)


def _converted(value: Any) -> Any:
    """A copy with arrays in place of tensors, and tensors in place of arrays."""
    if isinstance(value, torch.Tensor):
        return value.detach().to_dense().numpy().copy()
    if isinstance(value, np.ndarray):
        return torch.from_numpy(value.copy())
    if isinstance(value, dict):
        return {key: _converted(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_converted(item) for item in value]
    return value
