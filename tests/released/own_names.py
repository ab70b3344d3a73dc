"""Programs for release 0.1.0 whose classes have members that later releases gave a meaning to.

`python own_names.py > own_names.json`, with that release, gave the numbers that they must still give.
"""

import json
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar

import numpy as np

import sdr_otac as otac

NAMES = [
    *("metrics", "warnings", "picture", "read_data", "make", "footprint", "describe_data", "constant_nmse"),
    *("Settings", "DataSettings", "table", "table_for", "reads_data", "defaults", "older_defaults"),
    *("own", "data", "settings", "computes_own_rows", "metric", "constraints"),
]
MEDIUM_NAMES = ["warnings", "link_gains", "radio_of", "radio_reports", "exact_link_gains"]


def balls(agents, streams, radius=0.5):
    return otac.Distance(otac.Ball(streams.generator("centres").uniform(-0.6, 0.6, (agents, 2)), radius))


class Plain(otac.Problem):
    dimension = 2

    def cost(self, round_index):
        return balls(self.agents, self.streams)

    def truth(self, round_index):
        return np.full(2, 0.1)


def refuse(*arguments):
    raise AssertionError("Release 0.1.0 never called this.")


def with_all(base, names, member):
    return type("Own", (base,), dict.fromkeys(names, member))


class Attributes(Plain):
    def __init__(self, agents, streams):
        super().__init__(agents, streams)
        for name in NAMES:
            setattr(self, name, [0.25])

    def cost(self, round_index):
        self.metrics.append(round_index)
        return balls(self.agents, self.streams, np.mean([getattr(self, name)[0] for name in NAMES]))


class Helpers(Plain):
    """They take as many arguments as the hooks do."""

    defaults: ClassVar = {"seed": 3}
    table = "ship"

    class Settings:
        radius = 0.3

    def cost(self, round_index):
        return balls(self.agents, self.streams, self.Settings.radius * self.defaults["seed"] / 4)

    @staticmethod
    def read_data(path):
        return np.loadtxt(path)

    @classmethod
    def make(cls, agents, seed=0, *others):
        return refuse()

    def metrics(self, states, truth):
        return {"error": np.abs(states - truth.T).max()}

    def picture(self, states):
        return states.T

    def warnings(self):
        return 3

    def constant_nmse(self):
        return 0.5, 0.25


class OwnScore(Plain):
    def __init__(self, agents, streams):
        super().__init__(agents, streams)
        self.truth = np.full(2, 0.2)

    def nmse(self, states, round_index):
        return float(np.mean((states - self.truth) ** 2))


class Mixin:
    table: ClassVar = [0.1]

    def metrics(self):
        return 2 * self.table[0]


class Mixed(Plain, Mixin):
    def cost(self, round_index):
        return balls(self.agents, self.streams, self.metrics())


class Slots(Plain):
    __slots__ = ("Settings", "defaults", "metrics", "read_data", "table")

    def __init__(self, agents, streams):
        super().__init__(agents, streams)
        self.metrics = self.table = self.defaults = 0.1


@dataclass
class Fields(Plain):
    agents: int
    streams: otac.Streams
    table: float
    defaults: dict
    metrics: list
    data: float
    warnings: list = field(default_factory=list)

    def cost(self, round_index):
        return balls(self.agents, self.streams, self.table * self.data)


@dataclass(frozen=True, slots=True)
class Frozen(Plain):
    agents: int
    streams: otac.Streams
    settings: float = 0.3
    picture: str = "sea.png"


class Arguments(Attributes):
    def __new__(cls, agents, streams, radius=0.4):
        return super().__new__(cls)

    def __init__(self, agents, streams, radius=0.4):
        super().__init__(agents, streams)
        self.own = [radius]


class Duck:
    dimension, value_range = 2, (-1, 1)
    constraint = perturbation = positions = nmse = staticmethod(lambda *_: None)
    cost = Plain.cost

    def __init__(self, agents, streams):
        self.agents, self.streams = agents, streams

    def initial_states(self):
        return np.zeros((self.agents, 2))


class Ideal(otac.Medium):
    def exchange(self, frame):
        return otac.Heard(np.tile(frame.powers.sum(axis=0) + 0.1, (len(frame.listeners), 1)))

    def assumed_channel(self):
        return otac.AssumedChannel(np.full(3, 0.1), 2.0)


@dataclass
class MediumFields(Ideal):
    link_gains: np.ndarray
    warnings: list
    noise: float


class DuckMedium:
    can_send, exchange, assumed_channel = None, Ideal.exchange, Ideal.assumed_channel

    def channel_uses(self, slots, symbols_per_slot):
        return slots * symbols_per_slot

    def state(self):
        return None


PROBLEMS = {
    "attributes": Attributes,
    "class attributes": with_all(Plain, NAMES, [1, 2]),
    "tables": with_all(Plain, NAMES, {"noise": 0.1}),
    "arrays": with_all(Plain, NAMES, np.ones(3)),
    "methods": with_all(Plain, NAMES, lambda self, verbose, path, title, figure: refuse()),
    "methods without arguments": with_all(Plain, NAMES, lambda self: np.ones(2)),
    "properties": with_all(Plain, NAMES, property(refuse)),
    "helpers": Helpers,
    "own score": OwnScore,
    "mixin": Mixed,
    "slots": Slots,
    "dataclass": partial(Fields, table=0.5, defaults={}, metrics=[], data=0.7),
    "frozen dataclass": Frozen,
    "own __new__": Arguments,
    "partial": partial(Arguments, radius=3),
    "duck": Duck,
}
MEDIA = {
    "medium's attributes": with_all(Ideal, MEDIUM_NAMES, [7])(),
    "medium's methods": with_all(Ideal, MEDIUM_NAMES, lambda self, positions: refuse())(),
    "medium's fields": MediumFields(np.ones((3, 3)), [], 0.1),
    "duck medium": DuckMedium(),
}
CASES = {name: {"problem": each} for name, each in PROBLEMS.items()} | {
    name: {"problem": Mixed, "medium": lambda *_, each=each: nullcontext(each)} for name, each in MEDIA.items()
}
#: Later formats have other defaults for `robust`.
KEYS = [{}, {"scheme": "otacs"}, {"protocol": "robust", "format_version": 1}]


def numbers(case, **options):
    results = [otac.run({"agents": 3, "iterations": 20, **keys}, **CASES[case], **options) for keys in KEYS]
    return [[each.summary["nmse_db"], *each.states[0, 0].round(6).tolist()] for each in results]


if __name__ == "__main__":
    print("{\n" + ",\n".join(f"{json.dumps(case)}: {json.dumps(numbers(case))}" for case in CASES) + "\n}")
