"""A run of some of the agents, which also logs what `merge` needs to score them all together."""

from copy import deepcopy
from dataclasses import asdict

import numpy as np

from sdr_otac.experiments.islands import island_notices
from sdr_otac.experiments.plan import Plan
from sdr_otac.experiments.single import Run
from sdr_otac.experiments.verdicts import agreement_check, has_talked
from sdr_otac.method.loop.engine import Loop
from sdr_otac.method.problem.base import Problem
from sdr_otac.nodes.medium import NodeMedium
from sdr_otac.support.arrays import State
from sdr_otac.support.notices import Notice

#: The disagreement between nodes is taken over so many coordinates, evenly spread, if there are
#: more.
MOST_LOGGED_COORDINATES = 1024


class NodeRun(Run):
    """A `Run` that also logs its agents' mean state, from which the nodes' disagreement follows.

    Attributes:
        trials: What `trial.run_trials` gave. A run that an earlier release began has none.
    """

    trials: State | None = None

    def __init__(
        self, plan: Plan, problem: Problem, loop: Loop, uses_per_round: int, medium: NodeMedium
    ) -> None:
        super().__init__(plan.experiment, problem, loop, uses_per_round)
        self.unread = plan.unread
        self._plan = plan
        self._medium = medium
        count = min(problem.dimension, MOST_LOGGED_COORDINATES)
        self._coordinates = np.linspace(0, problem.dimension - 1, count).round().astype(int)
        self._means = np.zeros((len(self._rounds), count))

    def _log(self) -> None:
        self._means[self._logged] = self._states()[:, self._coordinates].mean(axis=0)
        super()._log()

    def checkpoint(self) -> State:
        """All that `resume` needs, and a record so far.

        Logged rows never change, and so are not copied.
        """
        state = self.state() or {}
        return {"run": {**state, "loop": deepcopy(state["loop"])}, "record": self.numbers()}

    def resume(self, checkpoint: State) -> None:
        self.restore(checkpoint["run"])
        self._means[: self._logged] = checkpoint["record"]["means"]
        self.trials = checkpoint["record"].get("trials")

    def record(self, with_picture: bool) -> State:
        """With what `merge` needs to judge whether all agents have come to agree."""
        gains = self._medium.link_gains()
        islands = [] if gains is None else island_notices(gains, np.asarray(self._medium.can_send))
        return {
            **super().record(with_picture),
            "islands": [notice.to_table() for notice in islands],
            "has_talked": has_talked(self.loop),
            "late_states": self._late.state(),
            "agreement_check": asdict(agreement_check(self.loop, self._problem)),
        }

    def numbers(self) -> State:
        return {
            **super().numbers(),
            "rounds": np.array(self._rounds),
            "round_index": self.loop.round_index,
            "own": self.loop.scheme.own,
            "means": self._means[: self._logged],
            "node": self._medium.report(),
            "facts": self._plan.facts,
            "plan_warnings": [Notice.of(each).to_table() for each in self._plan.warnings],
            "trials": self.trials,
        }
