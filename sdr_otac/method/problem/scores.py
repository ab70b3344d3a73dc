"""A node's figure for a score that is a function of all agents' states.

A node holds the states of k of the K agents, and `merge` takes the mean of the nodes' figures,
weighted by their k. That can give the true score f(H) only if it is a sum or a mean over agents.
Then, for any reference states R that all nodes share, the figure

    f(R) + (K/k)·(f(R with the node's rows of H) − f(R))

has the weighted mean f(H). If every agent is scored alike, R does not matter, and the figure is the
score of the node's own agents. Trials on a spare copy of the problem tell which kind a score is.
"""

from collections.abc import Callable, Mapping, Sequence
from enum import Enum, auto
from typing import Any

import numpy as np

from sdr_otac.support.arrays import Floats, Ints
from sdr_otac.support.notices import Notice, Severity

#: Maps the (agents, M) states of all agents to named numbers.
Scores = Callable[[Floats], Mapping[str, Any]]

#: Scores are equal if they differ by less than this share of their size. Some use float32.
_TOLERANCE = 1e-6


class Kind(Enum):
    """How a score depends on the agents' states."""

    #: A sum or mean of one function of each agent's state, such as a test error.
    ALIKE = auto()
    #: A sum or mean of another function for each agent, such as the loss on its own data.
    BY_AGENT = auto()
    #: Anything else, such as the largest error, or the error of the mean state.
    JOINT = auto()
    #: It did not vary in the trials, so it can be given only as long as it does not.
    UNKNOWN = auto()


def kinds_of(scores: Scores, reference: Floats, trials: Sequence[Floats]) -> dict[str, Kind]:
    """The kind of each score, from its values at some (agents, M) trial states."""
    agents = len(reference)
    first_half = np.arange(agents)[:, None] < agents // 2
    varying = set()
    by_agent = set()
    joint = set()
    previous = reference
    at_previous = _numbers(scores(previous.copy()))
    for number, trial in enumerate(trials):
        at_trial = _numbers(scores(trial.copy()))
        names = at_previous.keys() & at_trial.keys()
        varying |= {name for name in names if at_trial[name] != at_previous[name]}

        # If all agents are scored alike, it does not matter which holds which state.
        passed_on = _numbers(scores(np.roll(trial, 1, axis=0)))
        by_agent |= {name for name in names if not _sum_alike(name, [at_trial], [passed_on])}

        # The total of a sum over two trials stays if some agents swap their two states.
        swapping = np.roll(first_half, number)
        one = _numbers(scores(np.where(swapping, trial, previous)))
        other = _numbers(scores(np.where(swapping, previous, trial)))
        before = [at_trial, at_previous]
        joint |= {name for name in names if not _sum_alike(name, before, [one, other])}
        previous = trial
        at_previous = at_trial
    kinds = dict.fromkeys(varying, Kind.ALIKE)
    kinds |= dict.fromkeys(by_agent, Kind.BY_AGENT)
    kinds |= dict.fromkeys(joint, Kind.JOINT)
    return kinds


class NodeFigures:
    """Gives the figures of the agents `own`, and tells which scores it had to leave out.

    Args:
        reference: (agents, M) states that all nodes share.
        kinds: As from `kinds_of`. With None, every score is taken to treat the agents alike.
    """

    def __init__(self, own: Ints, reference: Floats, kinds: Mapping[str, Kind] | None) -> None:
        self._own = own
        self._reference = reference
        self._kinds = kinds
        self._left_out: set[str] = set()

    def __call__(self, scores: Scores, states: Floats) -> dict[str, Any]:
        """The figures at the (own, M) `states`."""
        repeated = np.tile(states[0], (len(self._reference), 1))
        at_repeated = scores(repeated.copy())
        kinds = {name: self._kind_of(name) for name in at_repeated}
        # Scoring can be slow, so only what the kinds need is computed.
        with_own = at_repeated
        if len(states) > 1 and Kind.ALIKE in kinds.values():
            with_own = scores(self._with_own(repeated, states))
        at_shared: Mapping[str, Any] = {}
        shared_with_own: Mapping[str, Any] = {}
        if {Kind.BY_AGENT, Kind.UNKNOWN} & set(kinds.values()):
            at_shared = scores(self._reference.copy())
            shared_with_own = scores(self._with_own(self._reference, states))

        figures = {}
        for name, value in at_repeated.items():
            kind = kinds[name]
            if not _is_number(value):
                figures[name] = value  # for the run to refuse
            elif kind is Kind.ALIKE:
                figures[name] = self._figure(value, with_own.get(name))
            elif kind is Kind.BY_AGENT and name in _numbers(at_shared):
                figures[name] = self._figure(at_shared.get(name), shared_with_own.get(name))
            elif kind is Kind.UNKNOWN and value == at_shared.get(name) == shared_with_own.get(name):
                figures[name] = value
            else:
                self._left_out.add(name)
        return figures

    def _kind_of(self, name: str) -> Kind:
        return Kind.ALIKE if self._kinds is None else self._kinds.get(name, Kind.UNKNOWN)

    def _with_own(self, others: Floats, states: Floats) -> Floats:
        everyone = others.copy()
        everyone[self._own] = states
        return everyone

    def _figure(self, without_own: float | None, with_own: float | None) -> float:
        if without_own is None or with_own is None:
            return np.nan
        if with_own == without_own:  # also if they are infinite
            return float(with_own)
        weight = len(self._reference) / len(self._own)
        return float(without_own) + weight * (float(with_own) - float(without_own))

    def notices(self) -> list[Notice]:
        """Which scores were left out, and which mean something only when all nodes are merged."""
        notices = [
            Notice(
                f"The problem's {name!r} is left out on nodes. A node holds only its own agents' "
                "states, and this is not known to be a mean or a sum over the agents. Run on one "
                "host, or compute it from the merged result's final states.",
                f"score left out on nodes: {name}",
            )
            for name in sorted(self._left_out)
        ]
        notices += [
            Notice(
                f"The problem's {name!r} scores each agent in its own way, so one node's figure is "
                "only a term of it. It is right once all the nodes are merged.",
                f"score needs all nodes: {name}",
                Severity.NOTE,
            )
            for name, kind in sorted((self._kinds or {}).items())
            if kind is Kind.BY_AGENT
        ]
        return notices


def _is_number(value: Any) -> bool:
    return np.shape(value) == () and np.asarray(value).dtype.kind in "biuf"


def _numbers(scores: Mapping[str, Any]) -> dict[str, float]:
    """The scores that are finite numbers."""
    return {
        name: float(value)
        for name, value in scores.items()
        if _is_number(value) and np.isfinite(value)
    }


def _sum_alike(
    name: str, left: Sequence[Mapping[str, float]], right: Sequence[Mapping[str, float]]
) -> bool:
    """Whether the score `name` has the same sum over the `left` results as over the `right`."""
    terms = [each.get(name, np.nan) for each in left]
    terms += [-each.get(name, np.nan) for each in right]
    return bool(abs(sum(terms)) <= _TOLERANCE * max(map(abs, terms)))
