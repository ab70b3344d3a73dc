"""The paper's experiment: moving agents fit a kernel model to a field."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from sdr_otac.arrays import Floats, State
from sdr_otac.errors import InputError
from sdr_otac.files.settings import Settings
from sdr_otac.optimise.costs import Cost, Distance
from sdr_otac.optimise.sets import Slab
from sdr_otac.problems.base import Problem
from sdr_otac.problems.field import data as field_files
from sdr_otac.streams import Streams

SIDE_M = 1000.0
_POINTS_AT_ONCE = 2048

#: The preset `gulf`.
GULF = {"problem": "field"}


class FieldSettings(Settings):
    """The `[field]` table. Positions are scaled to a cube of 1,000 m, and values to [0, 1].

    Attributes:
        kernel_widths_m: The width σ of each Gaussian kernel exp(−d²/2σ²).
        features_per_kernel: The random Fourier features that stand for a kernel (P).
        tolerance: The half-width ε of the slab around a measurement.
        noise_variance: Of a measurement.
        move_interval: The mean of the Poisson number of rounds between moves.
        held_out: The share of points that no agent visits, on which the error is scored.
    """

    kernel_widths_m: list[Annotated[float, Field(gt=0)]] = Field([100.0, 500.0], min_length=1)
    features_per_kernel: int = Field(25, ge=1)
    tolerance: float = Field(0.3, ge=0)
    noise_variance: float = Field(0.09, ge=0)
    move_interval: float = Field(300.0, ge=1, le=1e15)
    held_out: float = Field(0.2, gt=0, lt=1)

    @property
    def dimension(self) -> int:
        return len(self.kernel_widths_m) * self.features_per_kernel


class FieldProblem(Problem):
    """The model is hᵀφ(x), and the cost is the distance to the slab |hᵀφ(x) − y| ≤ ε of the latest measurement."""

    Settings = FieldSettings
    DataSettings = field_files.DataSettings
    table = "field"
    defaults: ClassVar = {
        "agents": 100,
        "iterations": 20_000,
        "relaxation": 0.5,
        "step_size": {"scale": 1.0, "exponent": 0.51},
        "channel.snr_db": -20.0,
        # Tuned on seeds 100 and 101. With the 100 data slots, 127 slots of 4 symbols fill the paper's frame.
        "robust": {
            "reference_slots": 3,
            "pilot_slots": 2,
            "silent_slots": 22,
            "reference_power": 0.5,
            "companding": 1.45,
            "gain_memory": 50.0,
            "weigh_by_snr": True,
            "step_scale": 0.65,
        },
    }
    computes_own_rows = True
    settings: FieldSettings
    data: field_files.FieldData

    @classmethod
    def read_data(cls, table: Any) -> field_files.FieldData:
        return field_files.load_field(**table.to_table())

    @classmethod
    def describe_data(cls, table: Any, data: Any) -> dict[str, Any]:
        return super().describe_data(table, data) | ({} if table.path else {"data": field_files.GULF_CREDIT})

    @classmethod
    def footprint(cls, agents: int, settings: Any, data: Any) -> tuple[int, int]:
        return settings.dimension, 16 * settings.dimension**2 + 50_000 * settings.dimension

    def __init__(self, agents: int, streams: Streams) -> None:
        super().__init__(agents, streams)
        settings, data = self.settings, self.data
        self.dimension = settings.dimension
        self._points, self._values = SIDE_M * _to_unit_range(data.coordinates), _to_unit_range(data.values)

        order = streams.generator("split").permutation(len(self._values))
        held_out = min(max(round(settings.held_out * len(order)), 1), len(order) - 1)
        self._test, self._train = order[:held_out], order[held_out:]
        if not self._values[self._test].any():
            raise InputError("Every held-out point has the field's lowest value, so no error can be scored on them.")

        rng = streams.generator("features")
        widths = np.repeat(settings.kernel_widths_m, settings.features_per_kernel)
        self._frequencies = rng.standard_normal((3, self.dimension)) / widths
        self._phases = rng.uniform(0, 2 * np.pi, self.dimension)

        # Scoring needs only these sums over the held-out points, however many there are.
        self._gram, self._cross = np.zeros((self.dimension, self.dimension)), np.zeros(self.dimension)
        for part in np.array_split(self._test, len(self._test) // _POINTS_AT_ONCE + 1):
            features = self.features(self._points[part])
            self._gram += features.T @ features
            self._cross += features.T @ self._values[part]
        self._energy = float(np.sum(self._values[self._test] ** 2))

        self._moves = streams.generator("moves")
        self._next_move = 0

    def features(self, points_m: Floats) -> Floats:
        """(points, M) φ(x) of (points, 3) scaled positions."""
        return np.sqrt(2 / self.settings.features_per_kernel) * np.cos(points_m @ self._frequencies + self._phases)

    def positions(self, round_index: int) -> Floats:
        while round_index >= self._next_move:
            self._move()
        return self._positions

    def cost(self, round_index: int) -> Cost:
        self.positions(round_index)
        return self._cost

    def nmse(self, states: Floats, round_index: int) -> float:
        squares = np.sum((states @ self._gram - 2 * self._cross) * states, axis=1) + self._energy
        return float(squares.mean() / self._energy)

    def constant_nmse(self) -> float:
        """What guessing the mean of the training points scores."""
        return float(np.sum((self._values[self._test] - self._values[self._train].mean()) ** 2) / self._energy)

    def picture(self, states: Floats) -> State:
        """The true and learnt field in the data's own units, for plots. Learnt is the mean of the agents' models."""
        parts = np.array_split(self._points, len(self._points) // _POINTS_AT_ONCE + 1)
        learnt = np.concatenate([self.features(part) @ states.mean(axis=0) for part in parts])
        true = self.data.values
        return {
            "coordinates": self.data.coordinates,
            "true": true,
            "learnt": true.min() + np.ptp(true) * learnt,
            "labels": list(self.data.labels),
        }

    def _move(self) -> None:
        visited = self._moves.choice(self._train, self.agents, replace=self.agents > len(self._train))
        measured = self._values[visited] + self._moves.normal(0, np.sqrt(self.settings.noise_variance), self.agents)
        self._positions = self._points[visited]
        self._cost = Distance(
            Slab(self.features(self._positions[self.own]), measured[self.own], self.settings.tolerance)
        )
        self._next_move += max(int(self._moves.poisson(self.settings.move_interval)), 1)


def _to_unit_range(columns: Floats) -> Floats:
    span = np.ptp(columns, axis=0)
    return (columns - columns.min(axis=0)) / np.where(span > 0, span, 1)
