"""`digits`: agents train one softmax classifier, each on its own rows of a labelled table."""

import unicodedata
from dataclasses import dataclass
from functools import cache
from math import isqrt
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from sdr_otac.method.optimise.costs import Gradient
from sdr_otac.method.problem.base import Problem
from sdr_otac.method.problem.inputs import DataPath
from sdr_otac.problems.agent_files import AgentFiles, is_per_agent, read_agent_files
from sdr_otac.problems.tables.matrix import Matrix, read_matrix
from sdr_otac.support.arrays import Floats, Ints, State
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import ColumnKeys, Settings
from sdr_otac.support.streams import Streams

DIGITS_PATH = Path(__file__).with_name("digits.csv.gz")
DIGITS_CREDIT = (
    "Data: E. Alpaydin and C. Kaynak, Optical Recognition of Handwritten Digits (1998), UCI "
    "Machine Learning Repository, CC BY 4.0."
)
#: A standardised value is cut off here, so that a column that is nearly constant cannot swamp the
#: others.
_MOST_DEVIATIONS = 3.0
#: The length of a row of ±1 deviations. It is the same for any number of columns, so that one
#: weight limit suits all.
_ROW_LENGTH = 8.0
_DIGITS_WEIGHTS = 650
_MOST_SCORED_TRAINING_ROWS = 2000
_MOST_IMAGES = 20
_SMALLEST_IMAGE_SIDE = 8

_Positive = Annotated[float, Field(gt=0)]


class TableSettings(DataPath):
    """The `[data]` table.

    Without `path` it is the handwritten digits. The other keys are those of `read_matrix`.
    """

    label: int | str | None = None
    ignore: ColumnKeys = Field(default_factory=list)
    header: bool | None = None
    decimal: Literal[".", ","] | None = None


class DigitsSettings(Settings):
    """The `[digits]` table.

    Attributes:
        split: Whether agents get whole classes, or rows at random. It does not apply to a file for
            each agent.
        held_out: The share of each class that no agent sees, on which `accuracy` is scored. Each
            run draws its own.
        batch_size: The rows that an agent draws for a round's gradient. By default it takes all
            that it has.
        regularisation: ρ, the weight of ½‖W‖² in the cost.
        cost_scale: Multiplies the cost. By default it is M/650, or 1 if that is less: the learning
            rate suits the 650 weights of the digits, and a smaller model, which cannot fit its rows
            as closely, needs shorter steps.
        weight_limit: Weights lie within ± this, which is sent at peak power.
        classes: All the labels, in the order of the model's rows. By default those of the data.
        centre, spread: A value x enters as (x − centre)/spread. Each is one number, or one for each
            column. By default they are the mean and the standard deviation of all training rows, as
            if agreed beforehand.
    """

    split: Literal["classes", "shuffled"] = "classes"
    held_out: float = Field(0.2, gt=0, lt=1)
    batch_size: int | None = Field(None, ge=1)
    regularisation: float = Field(1e-3, ge=0)
    cost_scale: float | None = Field(None, gt=0)
    weight_limit: float = Field(1.0, gt=0)
    classes: list[int | str] | None = Field(None, min_length=2)
    centre: float | list[float] | None = None
    spread: _Positive | list[_Positive] | None = None


@dataclass(frozen=True)
class Examples:
    """(rows, columns) `values`, and (rows,) `classes`: the index of each row's class."""

    values: Floats
    classes: Ints

    def __len__(self) -> int:
        return len(self.classes)

    def __getitem__(self, rows: Any) -> "Examples":
        return Examples(self.values[rows], self.classes[rows])

    @staticmethod
    def joined(parts: list["Examples"]) -> "Examples":
        return Examples(
            np.vstack([each.values for each in parts]),
            np.concatenate([each.classes for each in parts]),
        )


class Digits(Problem):
    """Softmax regression. Agent k's cost is the mean of −log softmax(Wx)[y] over its own rows (x,
    y), plus ½ρ‖W‖².

    A state is the (classes, columns + 1) weights W, row by row. The last column is the bias.

    Attributes:
        classes: The labels, in the order of W's rows.
        training: By agent number, the scaled rows of each agent whose data is here.
        test: The scaled rows that were held out.
    """

    Settings = DigitsSettings
    DataSettings = TableSettings
    table = "digits"
    defaults: ClassVar = {
        "agents": 10,
        "iterations": 300,
        "protocol": "robust",
        "frame.symbols_per_slot": 50,
        # Beside 1,300 data slots these cost nothing, and the noise of the reference enters every
        # weight.
        "robust": {"reference_slots": 32, "silent_slots": 16},
        # As benchmarks/tune_digits.py found, with a gentler start that scores the same.
        "learning_rate": {"scale": 5.0, "period": 20},
        "step_size": {"scale": 1.0, "period": 50, "exponent": 0.6},
        "send_probability": 0.4,
    }
    computes_own_rows = True
    settings: DigitsSettings
    data: Matrix | AgentFiles[Matrix]

    @classmethod
    def read_data(cls, table: Any) -> Matrix | AgentFiles[Matrix]:
        def read(path: str | Path) -> Matrix:
            keys = table.model_dump(exclude={"path"})
            return read_matrix(
                path, labelled=True, key_prefix="data.", one_class=is_per_agent(table.path), **keys
            )

        if table.to_table() == TableSettings().to_table():
            return _handwritten_digits()
        if not is_per_agent(table.path):
            return read(table.path or DIGITS_PATH)
        files = read_agent_files(table.path, read)
        (first, model), *others = files.tables.items()
        for agent, matrix in others:
            if matrix.columns != model.columns:
                raise InputError(
                    f"{files.name(agent)} must have the columns of {files.name(first)}, in the "
                    "same order."
                )
        return files

    @classmethod
    def describe_data(cls, table: Any, data: Any) -> dict[str, Any]:
        facts = super().describe_data(table, data) | {
            "data_points": sum(len(each.values) for each in _matrices(data))
        }
        if isinstance(data, Matrix):
            facts["data_description"] = data.description()
        return facts if table.path else facts | {"data": DIGITS_CREDIT}

    @classmethod
    def footprint(cls, agents: int, settings: Any, data: Any) -> tuple[int, int]:
        if data is None:
            return 1, 0
        matrices = _matrices(data)
        classes = len(settings.classes or _labels(matrices))
        columns = len(matrices[0].columns) + 1
        return classes * columns, 40 * sum(len(each.values) for each in matrices) * (
            columns + classes
        )

    def __init__(self, agents: int, streams: Streams) -> None:
        super().__init__(agents, streams)
        settings = self.settings
        data = self.data
        if isinstance(data, AgentFiles):
            tables = data.of(agents, self.own)
            if len(tables) < agents and None in (
                settings.classes,
                settings.centre,
                settings.spread,
            ):
                raise InputError(
                    "Some agents' files are not on this computer, so it cannot tell what they "
                    "hold. State digits.classes, digits.centre and digits.spread, alike for "
                    "every node."
                )
            self.classes = self._class_names(list(tables.values()))
            halves = {
                agent: self._hold_out(table, streams.generator("split", agent))
                for agent, table in tables.items()
            }
            training = {agent: kept for agent, (kept, _) in halves.items()}
            test = Examples.joined([held for _, held in halves.values()])
        else:
            self.classes = self._class_names([data])
            kept, test = self._hold_out(data, streams.generator("split"))
            training = dict(enumerate(self._deal(kept)))
        if not len(test):
            raise InputError(
                f"No class has enough rows to hold out {settings.held_out:.3g} of them "
                "(digits.held_out)."
            )

        pooled = Examples.joined(list(training.values()))
        self._centre, self._spread = self._scaling(pooled.values)
        self.training = {agent: self._scaled(rows) for agent, rows in training.items()}
        self.test = self._scaled(test)
        self._scored = self._scaled(pooled[:: -(-len(pooled) // _MOST_SCORED_TRAINING_ROWS)])
        self._shape = (len(self.classes), self.test.values.shape[1])
        self.dimension = self._shape[0] * self._shape[1]
        self.value_range = (-settings.weight_limit, settings.weight_limit)

    def features(self, values: Floats) -> Floats:
        """(rows, columns + 1) x from (rows, columns) values in the file's units.

        The class is the argmax of Wx.
        """
        deviations = np.clip(
            (values - self._centre) / self._spread, -_MOST_DEVIATIONS, _MOST_DEVIATIONS
        )
        return (
            np.column_stack([deviations, np.ones(len(values))])
            * _ROW_LENGTH
            / np.sqrt(values.shape[1] + 1)
        )

    def cost(self, round_index: int) -> Gradient:
        scale = self.settings.cost_scale or min(self.dimension / _DIGITS_WEIGHTS, 1)
        batches = [self._batch(agent, round_index) for agent in self.own.tolist()]

        def gradient(states: Floats) -> Floats:
            slopes = map(cross_entropy_gradient, states.reshape(-1, *self._shape), batches)
            return scale * (
                np.reshape(list(slopes), states.shape) + self.settings.regularisation * states
            )

        return Gradient(gradient)

    def metrics(self, states: Floats, round_index: int) -> dict[str, float]:
        """Each agent's own model is scored on all classes.

        `accuracy` is their mean on the held-out rows.
        """
        test, training = (
            [accuracy(weights, rows) for weights in states.reshape(-1, *self._shape)]
            for rows in (self.test, self._scored)
        )
        return {"accuracy": float(np.mean(test)), "training_accuracy": float(np.mean(training))}

    def picture(self, states: Floats) -> State:
        """The agents' mean weights: an image for each class if the columns could be a square of
        pixels.
        """
        weights = states.mean(axis=0).reshape(self._shape)[:, :-1]
        side = isqrt(weights.shape[1])
        if (
            side**2 == weights.shape[1]
            and side >= _SMALLEST_IMAGE_SIDE
            and len(weights) <= _MOST_IMAGES
        ):
            return {"images": weights.reshape(-1, side, side), "titles": self.classes}
        names = {"row_names": self.classes, "column_names": list(_matrices(self.data)[0].columns)}
        return {"images": weights[None], "titles": ["Weights: class by column"], **names}

    def warnings(self) -> list[str]:
        found = self.data.warnings(self.agents) if isinstance(self.data, AgentFiles) else []
        spellings: dict[str, str] = {}
        for name in self.classes if self.settings.classes is None else ():
            first = spellings.setdefault(
                unicodedata.normalize("NFKC", name).casefold().rstrip("."), name
            )
            if first != name:
                advice = (
                    "If they are one, spell them alike; if not, list the classes in digits.classes."
                )
                return [
                    *found,
                    f"The labels {first!r:.60} and {name!r:.60} were learnt as two classes. "
                    f"{advice}",
                ]
        return found

    def _class_names(self, matrices: list[Matrix]) -> list[str]:
        found = _labels(matrices)
        names = [str(name) for name in self.settings.classes or found]
        if unknown := [name for name in found if name not in names]:
            raise InputError(
                f"The data has the label {unknown[0]!r:.60}, and digits.classes lacks it."
            )
        if len(set(names)) < len(names):
            raise InputError("digits.classes names a label twice.")
        if len(names) < 2:
            raise InputError(
                f"Every row has the label {names[0]!r:.60}, so there is nothing to learn."
            )
        return names

    def _hold_out(self, matrix: Matrix, rng: np.random.Generator) -> tuple[Examples, Examples]:
        """The training rows, in a random order, and the test rows.

        A class keeps at least one row for training.
        """
        indices = {name: index for index, name in enumerate(self.classes)}
        rows = Examples(matrix.values, np.array([indices[label] for label in matrix.labels or ()]))
        rows, held = rows[rng.permutation(len(rows))], np.zeros(len(rows), bool)
        for index in np.unique(rows.classes):
            members = np.flatnonzero(rows.classes == index)
            held[members[: min(round(self.settings.held_out * len(members)), len(members) - 1)]] = (
                True
            )
        return rows[~held], rows[held]

    def _deal(self, rows: Examples) -> list[Examples]:
        """Each agent's rows.

        Classes go round the agents; if the agents are more, they share a class.
        """
        if self.settings.split == "shuffled":
            shares = [rows[agent :: self.agents] for agent in range(self.agents)]
        else:
            present, ranks = np.unique(rows.classes, return_inverse=True)
            groups = min(len(present), self.agents)
            shares = [
                rows[ranks % groups == agent % groups][
                    agent // groups :: len(range(agent % groups, self.agents, groups))
                ]
                for agent in range(self.agents)
            ]
        if empty := [agent for agent, share in enumerate(shares) if not len(share)]:
            remedy = ', or digits.split = "shuffled"' * (len(rows) >= self.agents)
            raise InputError(
                f"Agent {empty[0]} gets none of the {len(rows):,} training rows. Use fewer "
                f"agents{remedy}."
            )
        return shares

    def _scaling(self, training: Floats) -> tuple[Floats, Floats]:
        stated = self.settings
        columns = training.shape[1]
        for key, value in (("centre", stated.centre), ("spread", stated.spread)):
            if isinstance(value, list) and len(value) != columns:
                raise InputError(
                    f"digits.{key} has {len(value)} numbers, and the data {columns} columns."
                )
        # A column that never varied in training says nothing, whatever it holds later.
        deviation = np.where(np.ptp(training, axis=0) > 0, training.std(axis=0), np.inf)
        centre = training.mean(axis=0) if stated.centre is None else stated.centre
        return np.asarray(centre), np.asarray(deviation if stated.spread is None else stated.spread)

    def _scaled(self, rows: Examples) -> Examples:
        return Examples(self.features(rows.values).astype(np.float32), rows.classes)

    def _batch(self, agent: int, round_index: int) -> Examples:
        rows = self.training[agent]
        size = self.settings.batch_size
        if size is None or size >= len(rows):
            return rows
        return rows[
            self.streams.generator("batch", agent, round_index).choice(
                len(rows), size, replace=False
            )
        ]


def cross_entropy_gradient(weights: Floats, rows: Examples) -> Floats:
    """(classes, columns) the mean over the rows of (softmax(Wx) − e_y)·xᵀ, in the precision of the
    rows.

    >>> cross_entropy_gradient(np.zeros((2, 1)), Examples(np.array([[3.0]]), np.array([0]))).tolist()
    [[-1.5], [1.5]]
    """
    scores = weights.astype(rows.values.dtype) @ rows.values.T
    # Smaller odds are subnormal, and slow.
    odds = np.exp(np.maximum(scores - scores.max(axis=0), -40))
    errors = odds / odds.sum(axis=0)
    errors[rows.classes, np.arange(len(rows))] -= 1
    return errors @ rows.values / len(rows)


def accuracy(weights: Floats, rows: Examples) -> float:
    """The share of the rows whose class has the highest score Wx.

    Of equal scores the first counts.
    """
    return float(
        np.mean((rows.values @ weights.T.astype(rows.values.dtype)).argmax(axis=1) == rows.classes)
    )


@cache
def _handwritten_digits() -> Matrix:
    return read_matrix(DIGITS_PATH, labelled=True)


def _matrices(data: Matrix | AgentFiles[Matrix]) -> list[Matrix]:
    return list(data.tables.values()) if isinstance(data, AgentFiles) else [data]


def _labels(matrices: list[Matrix]) -> list[str]:
    labels = tuple({label for matrix in matrices for label in matrix.labels or ()})
    return Matrix(np.zeros((len(labels), 0)), (), labels).classes()[0]
