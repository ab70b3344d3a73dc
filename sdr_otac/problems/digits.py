"""`digits`: agents train one softmax classifier, each on its own rows of a labelled table."""

from functools import cache
from math import ceil, isqrt
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from sdr_otac.method.optimise.costs import Gradient
from sdr_otac.method.problem.base import Problem
from sdr_otac.method.problem.inputs import DataPath
from sdr_otac.problems import digits_notices, splits
from sdr_otac.problems.agent_files import AgentFiles, is_per_agent, read_agent_files
from sdr_otac.problems.softmax import Examples, accuracy, cross_entropy_gradient
from sdr_otac.problems.tables.matrix import Matrix, read_matrix, sorted_labels
from sdr_otac.problems.unused import other_share, short_batches, unused_key
from sdr_otac.support.arrays import Floats, State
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


class Digits(Problem):
    """Softmax regression on rows x with classes y.

    Agent k's cost is the mean of −log softmax(Wx)[y] over its own rows, plus ½ρ‖W‖².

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
        "robust": {
            "reference_slots": 14,
            "pilot_slots": 8,
            "focus_slots": 10,
            "silent_slots": 16,
            "step_scale": 0.6,
            "reply_snr_db": 8.0,
            "look_ahead": 1.5,
        },
        # As benchmarks/learning/tune_digits.py found, with a gentler start that scores the same.
        "learning_rate": {"scale": 5.0, "period": 20},
        "step_size": {"scale": 1.0, "period": 50, "exponent": 0.6},
    }
    older_defaults: ClassVar = {
        2: {
            "robust": {
                "reference_slots": 32,
                "pilot_slots": 0,
                "focus_slots": 0,
                "step_scale": 1.0,
            },
            "send_probability": 0.4,
        }
    }
    computes_own_rows = True
    settings: DigitsSettings
    data: Matrix | AgentFiles[Matrix]

    @classmethod
    def read_data(cls, table: Any) -> Matrix | AgentFiles[Matrix]:
        per_agent = is_per_agent(table.path)
        keys = table.model_dump(exclude={"path"})

        def read(path: str | Path) -> Matrix:
            return read_matrix(path, labelled=True, key_prefix="data.", one_class=per_agent, **keys)

        if table.to_table() == TableSettings().to_table():
            return _handwritten_digits()
        if not per_agent:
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
        facts = super().describe_data(table, data)
        facts["data_points"] = sum(len(each.values) for each in _matrices(data))
        if isinstance(data, Matrix):
            facts["data_description"] = data.description()
        if not table.path:
            facts["data"] = DIGITS_CREDIT
        return facts

    @classmethod
    def footprint(cls, agents: int, settings: Any, data: Any) -> tuple[int, int]:
        if data is None:
            return 1, 0
        matrices = _matrices(data)
        classes = len(settings.classes or _labels(matrices))
        columns = len(matrices[0].columns) + 1
        rows = sum(len(each.values) for each in matrices)
        return classes * columns, 40 * rows * (columns + classes)

    def __init__(self, agents: int, streams: Streams) -> None:
        super().__init__(agents, streams)
        settings = self.settings
        if isinstance(self.data, AgentFiles):
            training, test = self._split_files(self.data)
        else:
            self.classes = self._class_names([self.data])
            kept, test = self._hold_out(self.data, streams.generator("split"))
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
        scored = pooled[:: ceil(len(pooled) / _MOST_SCORED_TRAINING_ROWS)]
        self._scored = self._scaled(scored)
        self._cut_off = self._share_cut_off(scored.values)
        self._shape = (len(self.classes), self.test.values.shape[1])
        self.dimension = self._shape[0] * self._shape[1]
        self.value_range = (-settings.weight_limit, settings.weight_limit)

    def features(self, values: Floats) -> Floats:
        """(rows, columns + 1) x from (rows, columns) values in the file's units.

        The class is the argmax of Wx.
        """
        deviations = (values - self._centre) / self._spread
        deviations = np.clip(deviations, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
        with_bias = np.column_stack([deviations, np.ones(len(values))])
        return with_bias * _ROW_LENGTH / np.sqrt(with_bias.shape[1])

    def cost(self, round_index: int) -> Gradient:
        scale = self.settings.cost_scale or min(self.dimension / _DIGITS_WEIGHTS, 1)
        batches = [self._batch(agent, round_index) for agent in self.own.tolist()]

        def gradient(states: Floats) -> Floats:
            models = states.reshape(-1, *self._shape)
            slopes = list(map(cross_entropy_gradient, models, batches))
            penalty = self.settings.regularisation * states
            return scale * (np.reshape(slopes, states.shape) + penalty)

        return Gradient(gradient)

    def data_sizes(self) -> Floats:
        if len(self.training) < self.agents:
            raise InputError(
                "The scheme weights agents by their numbers of rows, and some agents' files are "
                'not on this computer. Copy them here, or set fedavg.weights = "equal".'
            )
        return np.array([len(self.training[agent]) for agent in range(self.agents)], float)

    def metrics(self, states: Floats, round_index: int) -> dict[str, float]:
        """Each agent's own model is scored on all classes.

        `accuracy` is their mean on the held-out rows.
        """
        models = states.reshape(-1, *self._shape)
        test = [accuracy(weights, self.test) for weights in models]
        training = [accuracy(weights, self._scored) for weights in models]
        return {"accuracy": float(np.mean(test)), "training_accuracy": float(np.mean(training))}

    def picture(self, states: Floats) -> State:
        """The agents' mean weights: an image for each class, if the columns could be pixels."""
        weights = states.mean(axis=0).reshape(self._shape)[:, :-1]
        side = isqrt(weights.shape[1])
        is_square = side**2 == weights.shape[1] and side >= _SMALLEST_IMAGE_SIDE
        if is_square and len(weights) <= _MOST_IMAGES:
            return {"images": weights.reshape(-1, side, side), "titles": self.classes}
        names = {"row_names": self.classes, "column_names": list(_matrices(self.data)[0].columns)}
        return {"images": weights[None], "titles": ["Weights: class by column"], **names}

    def warnings(self) -> list[str]:
        settings = self.settings
        if isinstance(self.data, AgentFiles):
            found = self.data.warnings(self.agents)
            if settings.split == "shuffled":
                found.append(unused_key("digits.split", "each agent keeps the rows of its file"))
        else:
            found = list(self.data.notices)
        if settings.classes is None:
            found += digits_notices.labels_spelt_alike(self.classes)
        trained = np.concatenate([rows.classes for rows in self.training.values()])
        untested = np.setdiff1d(trained, self.test.classes)
        held_out = len(self.test) / (len(self.test) + len(trained))
        sizes = [len(rows) for rows in self.training.values()]
        return [
            *found,
            *digits_notices.untested_classes([self.classes[index] for index in untested]),
            *other_share("digits.held_out", settings.held_out, held_out),
            *short_batches("digits.batch_size", settings.batch_size, sizes),
            *digits_notices.values_cut_off(_matrices(self.data)[0].columns, self._cut_off),
        ]

    def _split_files(self, files: AgentFiles[Matrix]) -> tuple[dict[int, Examples], Examples]:
        """Set the classes, and return each agent's training rows and all the test rows."""
        tables = files.of(self.agents, self.own)
        in_common = (self.settings.classes, self.settings.centre, self.settings.spread)
        if len(tables) < self.agents and None in in_common:
            raise InputError(
                "Some agents' files are not on this computer, so it cannot tell what they hold. "
                "State digits.classes, digits.centre and digits.spread, alike for every node."
            )
        self.classes = self._class_names(list(tables.values()))
        training = {}
        tests = []
        for agent, table in tables.items():
            training[agent], test = self._hold_out(table, self.streams.generator("split", agent))
            tests.append(test)
        return training, Examples.joined(tests)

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
        rows = rows[rng.permutation(len(rows))]
        held = np.zeros(len(rows), bool)
        for index in np.unique(rows.classes):
            members = np.flatnonzero(rows.classes == index)
            count = min(round(self.settings.held_out * len(members)), len(members) - 1)
            held[members[:count]] = True
        return rows[~held], rows[held]

    def _deal(self, rows: Examples) -> list[Examples]:
        """Each agent's rows."""
        deal = splits.evenly if self.settings.split == "shuffled" else splits.by_class
        shares = [rows[share] for share in deal(rows.classes, self.agents)]
        if empty := [agent for agent, share in enumerate(shares) if not len(share)]:
            remedy = ', or digits.split = "shuffled"' if len(rows) >= self.agents else ""
            raise InputError(
                f"Agent {empty[0]} gets none of the {len(rows):,} training rows. Use fewer "
                f"agents{remedy}."
            )
        return shares

    def _scaling(self, training: Floats) -> tuple[Floats, Floats]:
        """The centre and the spread: as the user states them, or else the training rows'."""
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

    def _share_cut_off(self, values: Floats) -> Floats:
        """(columns,) the share of the values that `features` cuts off; 0 in a constant column."""
        beyond = np.abs(values - self._centre) > _MOST_DEVIATIONS * self._spread
        return np.where(np.ptp(values, axis=0) > 0, beyond.mean(axis=0), 0.0)

    def _scaled(self, rows: Examples) -> Examples:
        return Examples(self.features(rows.values).astype(np.float32), rows.classes)

    def _batch(self, agent: int, round_index: int) -> Examples:
        rows = self.training[agent]
        size = self.settings.batch_size
        if size is None or size >= len(rows):
            return rows
        rng = self.streams.generator("batch", agent, round_index)
        return rows[rng.choice(len(rows), size, replace=False)]


@cache
def _handwritten_digits() -> Matrix:
    return read_matrix(DIGITS_PATH, labelled=True)


def _matrices(data: Matrix | AgentFiles[Matrix]) -> list[Matrix]:
    return list(data.tables.values()) if isinstance(data, AgentFiles) else [data]


def _labels(matrices: list[Matrix]) -> list[str]:
    return sorted_labels(label for matrix in matrices for label in matrix.labels or ())
