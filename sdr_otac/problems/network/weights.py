"""The trainable weights of a module, as one agent's state."""

from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import torch

from sdr_otac.method.problem.inputs import digest
from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError


class Weights:
    """Copies between a module's weights w and a state h = (w − w₀)·√n.

    w₀ are the weights that the module has now, and n is the number of inputs to a unit of w's
    layer. Frozen weights are left out, and tied ones count once.

    Attributes:
        parameters: The trainable tensors, in the order of the state.
        count: M, the number of their entries.
        checksum: Of the first weights, frozen or not.
    """

    def __init__(self, module: Any) -> None:
        self.parameters = [each for each in module.parameters() if each.requires_grad]
        if not self.parameters:
            raise InputError("The module has no weights to train.")
        for name, each in module.named_parameters():
            is_real = each.dtype in (torch.float32, torch.float64)
            if torch.nn.parameter.is_lazy(each):
                raise InputError(f"{name} has no shape yet. Call the module once in module().")
            if each.device.type != "cpu" or (each.requires_grad and not is_real):
                raise InputError(
                    f"Weights must be float32 or float64 on the CPU, and {name} is {each.dtype} "
                    f"on {each.device}."
                )
        sizes = [each.numel() for each in self.parameters]
        self.count = sum(sizes)
        self._places = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        self._first = _flat(self.parameters)
        inputs = _inputs_by_parameter(module)
        self._per_weight = np.repeat([inputs[each] ** 0.5 for each in self.parameters], sizes)
        self.checksum = digest([each.detach().float().numpy() for each in module.parameters()])

    def load(self, state: Floats) -> None:
        """Give the module the weights of an (M,) state."""
        values = state / self._per_weight
        values += self._first
        for parameter, place in zip(self.parameters, self._places, strict=True):
            memory = parameter.detach().numpy()
            memory[...] = values[place].reshape(memory.shape)

    def store(self, state: Floats) -> None:
        """Write the module's weights into an (M,) state."""
        np.concatenate([each.detach().numpy() for each in self.parameters], axis=None, out=state)
        state -= self._first
        state *= self._per_weight

    def gradient(self) -> Floats:
        """(M,) ∇f(w)·√n of the last backward pass. A step of η times it is SGD's step on w."""
        slopes = [
            torch.zeros_like(each) if each.grad is None else each.grad.to_dense()
            for each in self.parameters
        ]
        return _flat(slopes) * self._per_weight


def _flat(tensors: list[Any]) -> Floats:
    return np.concatenate([each.detach().numpy() for each in tensors], axis=None, dtype=float)


def _inputs_by_parameter(module: Any) -> dict[Any, int]:
    """n for each tensor. A bias has that of its layer, and a layer that only scales has 1."""
    inputs: dict[Any, int] = {}
    for layer in module.modules():
        own = list(layer.parameters(recurse=False))
        of_layer = max([each.shape[1:].numel() for each in own] + [1])
        for each in own:
            inputs.setdefault(each, of_layer)
    return inputs
