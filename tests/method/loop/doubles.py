"""A small problem and a medium that the tests of the loop share."""

from contextlib import nullcontext

import numpy as np

import sdr_otac as otac
from sdr_otac.experiments.assembly import make_loop, make_problem, run_streams

AGENTS = 4
TARGETS = np.array([[0.4, 0.2], [-0.3, 0.1], [0.5, -0.6], [0.2, 0.7]])
NOISE = 0.1


class Pull(otac.Problem):
    """The costs ½‖h − target‖². A round's budget is 3 slots of 10 symbols."""

    dimension = 2

    def cost(self, round_index):
        return otac.Gradient(lambda states: states - TARGETS)


class Spy(otac.Medium):
    """Links of gain 1, and energies at their means. It keeps its own count of what it carries."""

    def __init__(self):
        self.uses = 0
        self.energy = 0.0
        self.listens = 0

    def exchange(self, frame):
        for slot in frame.powers.T:
            self.uses += frame.symbols_per_slot
            self.energy += frame.symbols_per_slot * sum(map(float, slot))
        self.listens += len(frame.listeners)
        return otac.Heard(np.tile(frame.powers.sum(axis=0) + NOISE, (len(frame.listeners), 1)))

    def assumed_channel(self):
        return otac.AssumedChannel(np.full(AGENTS, NOISE), AGENTS - 1.0)

    def digital_rate(self, outage):
        return 2.0

    def broadcast(self, sender, listeners, rate):
        return np.ones(len(listeners), bool)


_NUMBERS = {}


def name_of(scheme):
    """The value of the key `scheme` for one of our names, or for any class."""
    if isinstance(scheme, str):
        return scheme
    # It may become part of a test's name, which must be the same in every process.
    name = f"scheme_{_NUMBERS.setdefault(id(scheme), len(_NUMBERS))}"
    globals()[name] = scheme
    return f"{__name__}:{name}"


def keys_of(scheme, keys):
    defaults = {"agents": AGENTS, "iterations": 10, "frame.symbols_per_slot": 10}
    return {**defaults, "scheme": name_of(scheme), **(keys or {})}


def run(scheme, keys=None, *, problem=Pull, medium=None, **options):
    if medium is not None:
        options["medium"] = lambda *_: nullcontext(medium)
    return otac.run(keys_of(scheme, keys), problem=problem, **options)


def loop_of(scheme, medium, keys=None, own=None, problem=Pull):
    experiment = otac.load_experiment({"problem": "custom", **keys_of(scheme, keys)})
    streams = run_streams(experiment, 0)
    posed = make_problem(experiment, problem, streams, own)
    return make_loop(experiment, posed, medium, streams, own)[0]


def subjects(result):
    return {notice["subject"] for notice in result.summary["notices"]}
