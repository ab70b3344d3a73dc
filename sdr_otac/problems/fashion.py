"""`fashion`: agents train a small convolutional network on Fashion-MNIST."""

from pathlib import Path
from typing import Any, ClassVar, Literal

from pydantic import Field

from sdr_otac.problems import splits
from sdr_otac.problems.idx import ImageFolder
from sdr_otac.problems.network.problem import TorchProblem, TrainingSettings, need_torch
from sdr_otac.support.arrays import Ints
from sdr_otac.support.errors import InputError

DEBIAN_FOLDER = Path("/usr/share/datasets/fashion-mnist")
CREDIT = "Data: H. Xiao, K. Rasul and R. Vollgraf, Fashion-MNIST (2017), MIT licence."
WEIGHTS = 20_612
_SIDE = 28
_CLASSES = 10


class FashionSettings(TrainingSettings):
    """The `[fashion]` table, which also has the keys of `[torch]`.

    Attributes:
        split: How the training images are dealt: at random, by Dirichlet shares of each class, or
            as whole classes.
        concentration: α of the Dirichlet split. The smaller it is, the more agents differ.
    """

    split: Literal["even", "dirichlet", "one-class"] = "dirichlet"
    concentration: float = Field(0.5, ge=1e-3, le=1e6)


class Fashion(TorchProblem):
    """Agents train `SmallCnn`, with the cross-entropy loss and plain SGD.

    `accuracy` is that of each agent's own network on all test images, averaged over the agents.
    """

    Settings = FashionSettings
    table = "fashion"
    defaults: ClassVar = {
        "agents": 10,
        "scheme": "fedavg",
        "frame.symbols_per_slot": 4,
        "iterations": 300,
        "learning_rate": {"scale": 0.25, "period": 100, "exponent": 1.0},
    }
    settings: FashionSettings
    data: ImageFolder

    @classmethod
    def read_data(cls, table: Any) -> ImageFolder:
        need_torch()
        folder = ImageFolder(Path(table.path or DEBIAN_FOLDER).absolute())
        for images, labels in folder.parts:
            if images.shape[1:] != (_SIDE, _SIDE) or labels.max() >= _CLASSES:
                raise InputError(
                    f"fashion needs images of {_SIDE} × {_SIDE} with labels from 0 to "
                    f"{_CLASSES - 1}, and {folder.path} has {images.shape[1]} × {images.shape[2]} "
                    f"with labels up to {labels.max()}. For those, write a TorchProblem."
                )
        return folder

    @classmethod
    def describe_data(cls, table: Any, data: Any) -> dict[str, Any]:
        source = f"Data: {table.path}" if table.path else CREDIT
        return {"data": source, "data_points": sum(len(part.labels) for part in data.parts)}

    @classmethod
    def footprint(cls, agents: int, settings: Any, data: Any) -> tuple[int, int]:
        pixels = 0 if data is None else sum(part.images.size for part in data.parts)
        return WEIGHTS, 3 * pixels

    def module(self) -> Any:
        from sdr_otac.problems.network.cnn import SmallCnn

        return SmallCnn()

    def training_data(self) -> list[Any]:
        images, labels = self.data.parts[0]
        return [
            (images[rows], labels[rows]) if agent in self.own else len(rows)
            for agent, rows in enumerate(self._deal(labels.astype(int)))
        ]

    def test_data(self) -> Any:
        return self.data.parts[1]

    def _deal(self, labels: Ints) -> list[Ints]:
        """The rows of each agent."""
        generator = self.streams.generator("split")
        order = generator.permutation(len(labels))
        remedy = "Use fewer agents"
        if self.settings.split == "even":
            shares = splits.evenly(labels[order], self.agents)
        elif self.settings.split == "one-class":
            shares = splits.by_class(labels[order], self.agents)
        else:
            concentration = self.settings.concentration
            shares = splits.by_dirichlet(labels[order], self.agents, concentration, generator)
            remedy += ", a larger fashion.concentration or another seed"
        for agent, share in enumerate(shares):
            if not len(share):
                raise InputError(
                    f"Agent {agent} gets none of the {len(labels):,} images. {remedy}."
                )
        return [order[share] for share in shares]
