"""What the loop asks of a problem."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from numbers import Real
from types import GeneratorType, NoneType
from typing import Any, ClassVar, Self

import numpy as np

from sdr_otac.method.optimise.costs import Cost
from sdr_otac.method.optimise.sets import Map, real_parameter
from sdr_otac.method.problem.inputs import DataPath
from sdr_otac.support.arrays import Floats, Ints, State, real_array
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import Settings as AnySettings
from sdr_otac.support.plugins.configurable import Configurable
from sdr_otac.support.plugins.members import Form, has_member, members_of
from sdr_otac.support.streams import Streams

_MODEL = Form((type,), lambda kind: issubclass(kind, AnySettings))
_FIXED = Form(types=())


def _has_text_keys(table: Mapping[Any, Any]) -> bool:
    return all(isinstance(key, str) for key in table)


def _is_picture(drawn: State | None) -> bool:
    return not drawn or "images" in drawn or "coordinates" in drawn


class Problem(Configurable, ABC):
    """A convex problem that agents share, made afresh for each run.

        minimise Σₖ fₖ(h) over the h in `value_range` that meet every agent's constraint

    Set `dimension` and write `cost`; the rest is optional. Arrays have one row for each agent, and
    row k must depend on agent k's own data alone. `positions`, `cost` and `constraint` are called
    once a round, in that order, and may draw random numbers as they go: a resumed run calls them
    again for the rounds that it skips. Take all randomness from `streams`.

    >>> import sdr_otac as otac
    >>> class Midpoint(Problem):
    ...     "Agent k has the cost ½(h − k/10)², so the sum is least at 0.2."
    ...     dimension = 1
    ...     def cost(self, round_index):
    ...         return otac.Gradient(lambda states: states - np.arange(self.agents)[:, None] / 10)
    >>> result = otac.run({"scheme": "cen", "iterations": 200}, problem=Midpoint)
    >>> round(float(result.states.mean()), 2)
    0.2

    Attributes:
        dimension: M, the length of an agent's state.
        value_range: (low, high), in the units of the states: what the code can carry. States are
            projected onto it in every round.
        settings: The values of the problem's own table, if it has a nested class `Settings`.
            `__init__` can read it.
        data: What `read_data` returned, if the problem has one. `__init__` can read it, and must
            not change it.
        DataSettings: The keys of the `[data]` table. By default there is only `path`.
        computes_own_rows: Set it to True if the problem's arrays have rows only for the agents in
            `own`. A node then computes nothing for the others. `positions` is always of all agents.
        own: With `computes_own_rows`, the numbers of the agents that this process runs. `__init__`
            can read it.
    """

    dimension: int
    value_range: tuple[float, float] = (-1.0, 1.0)
    DataSettings: ClassVar[type[AnySettings]] = DataPath
    computes_own_rows: ClassVar[bool] = False
    data: Any
    own: Ints

    __optional__: ClassVar = {
        "Settings": _MODEL,
        "DataSettings": _MODEL,
        "table": Form((str,)),
        "defaults": Form((Mapping,), _has_text_keys, unless_used=True),
        "older_defaults": Form((Mapping,)),
        "computes_own_rows": Form((bool,)),
        "read_data": Form(),
        "describe_data": Form((dict,)),
        "footprint": Form((tuple, list), lambda sizes: len(sizes) == 2),
        "data_sizes": Form((np.ndarray, list, tuple, NoneType)),
        "metrics": Form((Mapping,)),
        "constant_nmse": Form((Real, NoneType)),
        "picture": Form((Mapping, NoneType), _is_picture),
        "warnings": Form((list, tuple, GeneratorType, str, NoneType)),
        "make": _FIXED,
        "reads_data": _FIXED,
        "table_for": _FIXED,
    }

    def __init__(self, agents: int, streams: Streams) -> None:
        self.agents = agents
        self.streams = streams
        kind = members_of(type(self))
        # It was made by hand, not by `make`.
        if kind.Settings is not AnySettings and not hasattr(self, "settings"):
            self.settings = kind.Settings()
        if kind.computes_own_rows and not hasattr(self, "own"):
            self.own = np.arange(agents)

    @classmethod
    def _free_names(cls) -> Collection[str]:
        names = set(cls.__optional__)
        if cls.nmse is not Problem.nmse:  # only our `nmse` reads `truth`
            names.add("truth")
        return names

    @classmethod
    def make(
        cls,
        agents: int,
        streams: Streams,
        settings: AnySettings | None = None,
        data: Any = None,
        own: Ints | None = None,
    ) -> Self:
        """A problem whose `settings`, `data` and `own` are in place before its `__init__` runs."""
        kind = members_of(cls)
        given = dict[str, Any]()
        if kind.Settings is not AnySettings:
            given["settings"] = settings or kind.Settings()
        if kind.reads_data():
            given["data"] = data
        if kind.computes_own_rows:
            given["own"] = np.arange(agents) if own is None else own
        if not given:
            return cls(agents, streams)
        problem = cls.__new__(cls)
        for name, value in given.items():
            object.__setattr__(problem, name, value)  # a frozen dataclass would refuse
        cls.__init__(problem, agents, streams)
        return problem

    @classmethod
    def read_data(cls, table: Any) -> Any:
        """Read the problem's files, as the `[data]` table says, into arrays or containers of them.

        It is called once, where the command runs. The result goes to workers, and its checksum to
        the run folder.
        """
        return None

    @classmethod
    def reads_data(cls) -> bool:
        """Whether the class has a `read_data` of its own."""
        return has_member(cls, "read_data")

    @classmethod
    def describe_data(cls, table: Any, data: Any) -> dict[str, Any]:
        """Keys for the summary.

        `data` names the source, and `data_description` what was taken; both are printed.
        """
        path = getattr(table, "path", None)
        facts = {"data": f"Data: {path}" if path else None}
        if hasattr(data, "facts"):
            facts.update(data.facts())
        return facts

    @classmethod
    def footprint(cls, agents: int, settings: Any, data: Any) -> tuple[int, int]:
        """M, and an upper estimate of the problem's own memory in bytes.

        With it, a run that is too large is refused at once. `data` is None if it has not been read.
        """
        dimension = getattr(cls, "dimension", 1)
        if not isinstance(dimension, int):  # such as a property
            dimension = 1
        return dimension, 0

    @abstractmethod
    def cost(self, round_index: int) -> Cost | None:
        """This round's cost, or None for no local step."""

    def constraint(self, round_index: int) -> Map | None:
        """This round's quasi-nonexpansive map T, such as a `Box`, `Ball` or `Slab`."""
        return None

    def perturbation(self, states: Floats, round_index: int) -> Floats | None:
        """(agents, M) directions z to nudge the states in: h ← h + ζ·z/max(‖z‖, 1).

        ζ follows the schedule `perturbation`.
        """
        return None

    def positions(self, round_index: int) -> Floats | None:
        """(agents, 2 or 3) positions in metres, from which the simulator takes its path loss."""
        return None

    def initial_states(self) -> Floats:
        """(agents, M) states before the first round, within `value_range`. Zeros by default."""
        rows = len(self.own) if members_of(type(self)).computes_own_rows else self.agents
        return np.zeros((rows, self.dimension))

    def data_sizes(self) -> Floats | None:
        """(agents,) how many examples each agent trains on, by which a server weights its update.

        It is of all agents, also on a node, as if agreed beforehand. None gives equal weights.
        """
        return None

    def truth(self, round_index: int) -> Floats | None:
        """(M,) the true solution, if known, for scoring alone. Masked entries are not scored."""
        return None

    def nmse(self, states: Floats, round_index: int) -> float | None:
        """The normalised mean square error, as a ratio and not in dB.

            NMSE = mean over agents k of ‖hₖ − truth‖² / ‖truth‖²

        It is None if the truth is unknown or zero.
        """
        truth = checked_truth(self.truth(round_index), states.shape)
        if truth is None or not np.any(truth):
            return None
        return float(np.mean((states - truth) ** 2) / np.mean(np.square(truth)))

    def metrics(self, states: Floats, round_index: int) -> Mapping[str, float]:
        """Named numbers, such as {"accuracy": 0.9}, to log, plot and put in the summary.

        On nodes, only a mean or a sum over the agents can be had. With `computes_own_rows`, it must
        be a mean.
        """
        return {}

    def constant_nmse(self) -> float | None:
        """The `nmse` of a guess that needs no learning, to compare with."""
        return None

    def picture(self, states: Floats) -> State | None:
        """Numbers to draw from the first run's final states, in one of two forms.

        Returns:
            A field: `coordinates` (points, 3), `true` and `learnt` (points,), and four `labels`. Or
            `images` (count, height, width), with `titles`, and optionally lists of `row_names` and
            `column_names`.
        """
        return None


class ProblemWithMemory(Problem):
    """A problem whose agents remember more than their states, which a checkpoint must keep."""

    @abstractmethod
    def memory(self) -> State:
        """A copy of what they remember: arrays, numbers, text, and containers of those."""

    @abstractmethod
    def restore_memory(self, memory: State) -> None:
        """Go on from what `memory` returned."""


def data_sizes_of(problem: Problem) -> Floats | None:
    """The problem's `data_sizes`, checked. None if it has none, or uses the name for its own."""
    sizes = members_of(problem, Problem).data_sizes()
    if sizes is None:
        return None
    checked = real_array(sizes, "A problem's data_sizes").astype(float)
    is_valid = np.isfinite(checked).all() and (checked >= 0).all() and checked.any()
    if checked.shape != (problem.agents,) or not is_valid:
        raise InputError(
            f"A problem's data_sizes must be {problem.agents} numbers from 0, one for each agent "
            f"and not all 0, not {sizes!r:.60}."
        )
    return checked


def as_posed(problem: Problem) -> Problem:
    """The problem that the user wrote. A node's is only some rows of it."""
    return getattr(problem, "_part_of", problem)


def is_scored_by_truth(problem: Problem) -> bool:
    """Whether the problem has our `nmse`. With one of its own, its `truth` may be anything."""
    return getattr(as_posed(problem).nmse, "__func__", None) is Problem.nmse


def checked_truth(truth: Any, shape: tuple[int, ...]) -> Floats | None:
    """What `Problem.truth` returned, as real numbers that go with states of this shape."""
    if truth is None:
        return None
    is_array = isinstance(truth, np.ndarray)
    checked = real_parameter(np.asarray(truth) if is_array else truth, "A problem's truth")
    dimension = shape[1]
    if checked.shape not in ((), (dimension,), (1, dimension), shape):
        raise InputError(f"A problem's truth must have shape ({dimension},), not {checked.shape}.")
    if not is_array:
        return checked
    # An array keeps its precision, in which its square is then taken, and its mask.
    return truth.real if hasattr(truth, "mask") else np.asarray(truth).real


#: Makes a run's problem from the number of agents and the run's streams. A subclass of `Problem` is
#: one.
ProblemFactory = Callable[[int, Streams], Problem]
