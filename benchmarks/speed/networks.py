"""Training a PyTorch network: the time against a plain FedAvg loop, and a large model's memory.

python benchmarks/speed/networks.py                  # `fashion` against the plain loop, in turns
python benchmarks/speed/networks.py --memory fedavg  # a million weights and ten agents; or otac
"""

import argparse
import resource
import time
from typing import Any

import numpy as np
import torch
from torch import nn

import sdr_otac as otac
from sdr_otac.cli.console import print_table
from sdr_otac.problems.fashion import DEBIAN_FOLDER
from sdr_otac.problems.idx import ImageFolder
from sdr_otac.problems.network.cnn import SmallCnn
from sdr_otac.problems.splits import by_dirichlet
from sdr_otac.torch import TorchProblem


def plain_fedavg(experiment: Any) -> float:
    """The work of `fashion` with no channel: read, deal, train and score. Returns the accuracy."""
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

    for index in range(experiment.iterations):
        if index % experiment.log_every == 0:
            score()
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
    return score()


def compare(rounds: int, repeats: int) -> float:
    """Print each turn's CPU time, and return the ratio of the totals."""
    torch.set_num_threads(1)
    experiment = otac.load_experiment("fashion", {"iterations": rounds})
    # A process loads PyTorch and Numba once, and neither side is charged for that.
    otac.run("fashion", overrides={"iterations": min(rounds, 5)})
    rows = []
    seconds = np.zeros(2)
    for _ in range(repeats):
        start_s = time.process_time()
        plain = plain_fedavg(experiment)
        middle_s = time.process_time()
        ours = otac.run("fashion", overrides={"iterations": rounds}).summary["accuracy"]
        turn = np.array([middle_s - start_s, time.process_time() - middle_s])
        seconds += turn
        rows.append([f"{each:.2f}" for each in (*turn, turn[1] / turn[0], plain, ours)])
    print_table(["plain, s", "fedavg, s", "ratio", "plain's accuracy", "fedavg's"], rows)
    return float(seconds[1] / seconds[0])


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
    parser.add_argument("--rounds", type=int, help="by default 50, or 4 with --memory")
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    if options.memory:
        peak = peak_memory_gib(options.memory, options.rounds or 4, options.out)
        print(f"{options.memory}: at most {peak:.2f} GiB")
    else:
        ratio = compare(options.rounds or 50, options.repeats)
        print(f"fedavg takes {ratio:.2f} times as long, with PyTorch {torch.__version__}.")


if __name__ == "__main__":
    main()
