"""`TorchProblem`: what a user writes to have agents train a PyTorch network."""

import inspect
from abc import abstractmethod
from collections import Counter
from collections.abc import Sequence
from difflib import get_close_matches
from importlib.util import find_spec
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from sdr_otac.method.optimise.costs import LocalUpdate
from sdr_otac.method.problem.base import ProblemWithMemory
from sdr_otac.problems.unused import short_batches
from sdr_otac.support.arrays import Floats, State
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import Settings, flatten
from sdr_otac.support.notices import Notice
from sdr_otac.support.streams import Streams

_OPTIONAL_METHODS = ("test_data", "loss", "optimiser")


class TrainingSettings(Settings):
    """The `[torch]` table.

    Attributes:
        batch_size: The examples in a minibatch. An agent with fewer takes all that it has.
        batches: The minibatches, and so the optimiser's steps, in one local update.
        weight_limit: A weight stays within this/√n of its first value, where n is the number of
            inputs to a unit of its layer. With no server, a wider range is a lower SNR.
    """

    batch_size: int = Field(32, ge=1)
    batches: int = Field(5, ge=1)
    weight_limit: float = Field(8.0, gt=0)


class TorchProblem(ProblemWithMemory):
    """Agents train one `torch.nn.Module`, each on its own data. Write `module` and `training_data`.

    A state holds how far each trainable weight w has moved from its first value w₀, which all
    agents share. The unit is 1/√n for a layer with n inputs to a unit:

        h = (w − w₀)·√n

    Each agent keeps its own buffers and its own optimiser from round to round, and never sends
    them. PyTorch's random numbers are seeded from `streams` whenever your methods run.

    >>> import torch
    >>> import sdr_otac as otac
    >>> class Line(TorchProblem):
    ...     loss = torch.nn.MSELoss()
    ...     def module(self):
    ...         return torch.nn.Linear(1, 1)
    ...     def training_data(self):
    ...         return [(x, 2 * x + 1) for x in torch.randn(self.agents, 20, 1)]
    >>> result = otac.run({"scheme": "cen", "iterations": 20}, problem=Line)
    >>> result.summary["training_loss"] < 1e-3
    True
    """

    Settings: ClassVar[type[TrainingSettings]] = TrainingSettings
    table = "torch"
    #: A subclass's `defaults` add to these.
    defaults: ClassVar[dict[str, Any]] = {
        "iterations": 200,
        "log_every": 50,
        "protocol": "robust",
        # Beside a network's weights these slots cost little. A network bears less looking ahead
        # than a convex cost, and its agents stay apart for as long as they step.
        "robust": {
            "reference_slots": 64,
            "pilot_slots": 32,
            "focus_slots": 32,
            "silent_slots": 32,
            "reply_snr_db": 8.0,
            "look_ahead": 0.5,
            "settle": 0.15,
        },
        "learning_rate": {"scale": 0.05, "period": 100, "exponent": 1.0},
    }
    computes_own_rows = True
    #: So many of a healthy network's weights may end at the limit of the range, with no notice.
    _stray_weight_share = 0.001

    def __init_subclass__(cls, **options: Any) -> None:
        merged: dict[str, Any] = {}
        for base in reversed(cls.__mro__):
            merged |= flatten(vars(base).get("defaults", {}))
        cls.defaults = merged
        for name in ("loss", "optimiser"):
            # As in `loss = F.mse_loss`, which Python would make a method.
            member = vars(cls).get(name)
            if inspect.isfunction(member) and member.__module__.startswith("torch."):
                setattr(cls, name, staticmethod(member))
        super().__init_subclass__(**options)

    def __init__(self, agents: int, streams: Streams) -> None:
        super().__init__(agents, streams)
        if not isinstance(self.settings, TrainingSettings):
            raise InputError(
                f"{type(self).__name__}.Settings must be a subclass of TorchProblem.Settings."
            )
        if self.value_range is not TorchProblem.value_range:
            raise InputError(
                f"The range of a TorchProblem is set by {self.table}.weight_limit. Leave out its "
                "value_range."
            )
        need_torch()
        from sdr_otac.problems.network.trainer import Trainer

        self._trainer = Trainer(self, self._writes("optimiser"))
        self.dimension = self._trainer.weights.count
        self.value_range = (-self.settings.weight_limit, self.settings.weight_limit)

    # What a user writes.

    @abstractmethod
    def module(self) -> Any:
        """A new `torch.nn.Module`, on the CPU. Its weights are every agent's first."""

    @abstractmethod
    def training_data(self) -> Sequence[Any]:
        """A list of each agent's examples: (inputs, targets) as tensors or arrays, or a `Dataset`.

        For an agent that is not in `own`, the number of its examples is enough.
        """

    def test_data(self) -> Any:
        """Examples in the same form, for `test_loss` and, if the targets are classes, `accuracy`.

        With None, each agent is scored on its own examples instead, as `training_loss`.
        """
        return None

    def loss(self, outputs: Any, targets: Any) -> Any:
        """The mean loss of a batch, as a tensor. By default the cross-entropy."""
        from torch.nn.functional import cross_entropy

        return cross_entropy(outputs, targets)

    def optimiser(self, parameters: list[Any], learning_rate: float) -> Any:
        """One agent's `torch.optim.Optimizer`. By default plain SGD.

        Its rates must be in proportion to `learning_rate`, since that schedule sets them.
        """
        from torch.optim import SGD

        return SGD(parameters, learning_rate)

    # What the loop calls.

    def cost(self, round_index: int) -> LocalUpdate:
        # A scheme may ask several times in a round, and gets new minibatches each time.
        calls = Counter[str]()

        def next_streams(purpose: str) -> Streams:
            calls[purpose] += 1
            return self.streams.child(purpose, round_index, calls[purpose])

        def train(states: Floats, rates: Floats) -> Floats:
            return self._trainer.train(states, rates[:, 0], next_streams("training"))

        def gradient(states: Floats) -> Floats:
            return self._trainer.gradient(states, next_streams("gradient"))

        return LocalUpdate(train, takes_rate=True, gradient=gradient)

    def data_sizes(self) -> Floats:
        return np.array(self._trainer.sizes, float)

    def metrics(self, states: Floats, round_index: int) -> dict[str, float]:
        """The means over the agents of the scores of each one's own network."""
        return self._trainer.scores(states, self.streams.child("scores", round_index))

    def memory(self) -> State:
        return self._trainer.state()

    def restore_memory(self, memory: State) -> None:
        self._trainer.restore(memory)

    def warnings(self) -> list[str]:
        notices: list[str] = [*self._trainer.notices]
        batch_size = self.settings.batch_size
        if batch_size != TrainingSettings().batch_size:  # which suits small data sets too
            notices += short_batches(f"{self.table}.batch_size", batch_size, self._trainer.sizes)
        kind = type(self)
        unwritten = [name for name in _OPTIONAL_METHODS if not self._writes(name)]
        for name in sorted(set(dir(kind)) - set(dir(TorchProblem))):
            close = get_close_matches(name, unwritten, n=1, cutoff=0.8)
            if close and not name.startswith("_"):
                text = f"The run does not call {kind.__name__}.{name}. Did you mean {close[0]!r}?"
                notices.append(Notice(text, f"misspelt: {name}"))
        if self._writes("optimiser") and self._trainer.gave_only_gradients():
            text = (
                "The scheme did not use the problem's optimiser. It steps by the gradient in its "
                'own way. The schemes "fedavg" and "otac" would use it.'
            )
            notices.append(Notice(text, "not used: the problem's optimiser"))
        return notices

    def _writes(self, name: str) -> bool:
        return inspect.getattr_static(self, name) is not vars(TorchProblem)[name]


def need_torch() -> None:
    """Refuse to go on without PyTorch."""
    if find_spec("torch") is None:
        raise InputError(
            "This problem needs PyTorch, which is not installed. Run `pip install torch` in the "
            "environment of sdr-otac."
        )
