"""A PyTorch network of your own: sdr-otac run own_network.py:Rings --set scheme=fedavg"""

from typing import ClassVar

import torch
from torch import nn

import sdr_otac as otac
from sdr_otac.torch import TorchProblem, trained_module


def points(count):
    """Points of the plane, whose class is 1 outside the unit circle."""
    inputs = torch.randn(count, 2)
    return inputs, (inputs.norm(dim=1) > 1).long()


class Rings(TorchProblem):
    # So few weights cannot average the noise out, and need long slots.
    defaults: ClassVar = {"iterations": 60, "frame.symbols_per_slot": 100}

    def module(self):
        return nn.Sequential(nn.Linear(2, 16), nn.Tanh(), nn.Linear(16, 2))

    def training_data(self):
        return [points(100) for _ in range(self.agents)]

    def test_data(self):
        return points(1000)

    def loss(self, outputs, targets):
        return nn.functional.cross_entropy(outputs, targets)

    def optimiser(self, parameters, learning_rate):
        return torch.optim.SGD(parameters, learning_rate, momentum=0.5)


if __name__ == "__main__":
    for scheme in ("fedavg", "otac"):
        result = otac.run({"scheme": scheme}, problem=Rings)
        print(f"{scheme}: accuracy {result.summary['accuracy']:.3f}")
    network = trained_module(result, Rings)
    print("Classes of (0, 0) and (2, 0):", network(torch.tensor([[0.0, 0], [2, 0]])).argmax(1))
