"""Training a PyTorch network: the time against a plain FedAvg loop, and a large model's memory.

python benchmarks/speed/networks.py                  # `fashion` against the plain loop, in turns
python benchmarks/speed/networks.py --memory fedavg  # a million weights and ten agents; or otac
"""

import argparse
import resource
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

import sdr_otac as otac
from sdr_otac.problems.fashion import DEBIAN_FOLDER, Fashion
from sdr_otac.problems.idx import ImageFolder
from sdr_otac.problems.network.cnn import SmallCnn
from sdr_otac.problems.splits import by_dirichlet
from sdr_otac.torch import TorchProblem


class Timing(NamedTuple):
    """The CPU time of each side, from reading the images to the last score, and that score."""

    plain_s: float
    fedavg_s: float
    plain_accuracy: float
    fedavg_accuracy: float


def plain_fedavg(experiment: Any) -> Iterator[float]:
    """The work of `fashion` with no channel. It yields the latest accuracy after each round."""
    settings = experiment.fashion
    training, test = ImageFolder(DEBIAN_FOLDER).parts
    generator = np.random.default_rng(experiment.seed)
    torch.manual_seed(experiment.seed)
    dealt = by_dirichlet(training.labels, experiment.agents, settings.concentration, generator)
    images = torch.from_numpy(training.images)
    labels = torch.from_numpy(training.labels).long()
    model = SmallCnn()
    parameters = list(model.parameters())
    optimiser = torch.optim.SGD(parameters, lr=0.0)
    shared = [each.detach().clone() for each in parameters]

    @torch.no_grad()
    def load() -> None:
        for parameter, value in zip(parameters, shared, strict=True):
            parameter.copy_(value)

    @torch.no_grad()
    def score() -> float:
        load()
        guesses = [model(batch).argmax(1) for batch in torch.from_numpy(test.images).split(250)]
        return float(np.mean(torch.cat(guesses).numpy() == test.labels))

    accuracy = score()
    logged = experiment.logged_rounds()
    for index in range(experiment.iterations):
        optimiser.param_groups[0]["lr"] = experiment.learning_rate(index)
        total = [torch.zeros_like(each) for each in shared]
        for rows in dealt:
            load()
            shape = (settings.batches, settings.batch_size)
            for batch in torch.from_numpy(generator.choice(rows, shape)):
                optimiser.zero_grad(set_to_none=True)
                outputs = model(images.index_select(0, batch))
                nn.functional.cross_entropy(outputs, labels[batch]).backward()
                optimiser.step()
            for part, parameter in zip(total, parameters, strict=True):
                part.add_(parameter.detach(), alpha=len(rows) / len(labels))
        shared = total
        if index + 1 in logged:
            accuracy = score()
        yield accuracy


def compare(rounds: int) -> Timing:
    """Run both, a round of each in turn, so that the machine's other load slows both alike."""
    plain = plain_fedavg(otac.load_experiment("fashion", {"iterations": rounds}))
    plain_s = []
    accuracies = []

    class InTurns(Fashion):
        def cost(self, round_index: int) -> Any:
            start_s = time.process_time()
            accuracies.append(next(plain))
            plain_s.append(time.process_time() - start_s)
            return super().cost(round_index)

    start_s = time.process_time()
    result = otac.run({"iterations": rounds}, problem=InTurns)
    fedavg_s = time.process_time() - start_s - sum(plain_s)
    return Timing(sum(plain_s), fedavg_s, accuracies[-1], result.summary["accuracy"])


class Large(TorchProblem):
    """A perceptron of 1,001,710 weights, on random data."""

    def module(self) -> Any:
        return nn.Sequential(nn.Linear(784, 1260), nn.ReLU(), nn.Linear(1260, 10))

    def training_data(self) -> list[Any]:
        return [(torch.randn(64, 784), torch.randint(10, (64,))) for _ in range(self.agents)]


def peak_memory_gib(scheme: str, rounds: int, folder: str | None) -> float:
    """The largest resident size of this process, with Python and PyTorch, after such a run."""
    keys = {"scheme": scheme, "agents": 10, "iterations": rounds}
    otac.run(keys, problem=Large, out=folder)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--memory", metavar="SCHEME", help="measure the memory of this scheme")
    parser.add_argument("--out", help="with --memory: a run folder, so that checkpoints count too")
    parser.add_argument("--rounds", type=int, help="by default 300, or 4 with --memory")
    options = parser.parse_args()
    if options.memory:
        peak = peak_memory_gib(options.memory, options.rounds or 4, options.out)
        print(f"{options.memory}: at most {peak:.2f} GiB")
    else:
        timing = compare(options.rounds or 300)
        ratio = timing.fedavg_s / timing.plain_s
        print(f"plain: {timing.plain_s:.1f} CPU-s, accuracy {timing.plain_accuracy:.3f}")
        print(f"fedavg: {timing.fedavg_s:.1f} CPU-s, accuracy {timing.fedavg_accuracy:.3f}")
        print(f"fedavg takes {ratio:.2f} times as long, with PyTorch {torch.__version__}.")


if __name__ == "__main__":
    main()
