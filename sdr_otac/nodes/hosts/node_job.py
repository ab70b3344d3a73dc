"""All that a node needs, packed for a computer that has none of the user's files, and its work
there.
"""

import pickle
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from sdr_otac.bench.profile import Profile
from sdr_otac.bench.schedule import RoundSchedule
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.experiments.assembly import problem_factory
from sdr_otac.experiments.on_bench import OnBench
from sdr_otac.experiments.plan import Plan
from sdr_otac.experiments.settings import check_keys
from sdr_otac.nodes.folder import RECORD
from sdr_otac.nodes.hosts import child, folders
from sdr_otac.nodes.hosts.serving import sources_of
from sdr_otac.nodes.runner import run_planned
from sdr_otac.results.live.nodes import Detail, sparingly
from sdr_otac.support import plugins
from sdr_otac.support.errors import InputError, RunError
from sdr_otac.support.plugins.sources import module_of


@dataclass(frozen=True)
class Readiness:
    """What a node reports once its radio is open.

    Attributes:
        round_index: The round that it goes on from.
        tolerance_s: By how much another node's clock may differ before they miss each other's
            frames.
    """

    round_index: int
    period_s: float
    tolerance_s: float


@dataclass(frozen=True)
class NodeJob:
    """A `Plan` and its bench, as plain data.

    Attributes:
        keys: The experiment's tables.
        sources: The contents of the users' Python files, by their paths on the client.
        sealed: The problem, if it was passed from Python, and its data. Their classes may be in
            those files.
        notes: The plan's other fields.
    """

    keys: dict[str, Any]
    sources: dict[str, bytes]
    sealed: bytes
    notes: dict[str, Any]
    bench: BenchSettings
    profile: Profile | None

    @classmethod
    def of(cls, plan: Plan, bench: BenchSettings, profile: Profile | None) -> Self:
        # Which also takes what a script or a notebook has defined.
        from loky.backend.reduction import dumps

        try:
            sealed = bytes(dumps((plan.custom, plan.data)))
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"The problem or its data cannot be sent to nodes: {error}. Keep to arrays."
            ) from None
        notes = {
            name: getattr(plan, name)
            for name in ("identity", "code", "sources", "facts", "warnings")
        }
        return cls(
            plan.experiment.to_table(),
            plan.sources | sources_of(bench),
            sealed,
            notes,
            bench,
            profile,
        )

    def run(
        self, radio: str, folder: str, earlier: dict[str, bytes], detail: Detail = "rounds"
    ) -> None:
        """Be the node of `radio`. It reports `ready`, and then `done` and `standing`, which no
        other node is told.

        Args:
            earlier: The client's copy of the node's folder, for a host that no longer has it.
            detail: What its `standing`, a `Status`, is to hold. Only "all" tells anything of its
                agents' values.
        """
        if not Path(folder).exists():
            folders.unpack(earlier, Path(folder))
        with plugins.supplied(self.sources):
            try:
                run_planned(
                    self._plan(),
                    OnBench(self.bench, self.profile, self.notes["facts"]["bench"]),
                    radio,
                    child.await_client,
                    Path(folder),
                    resume=True,
                    ready=self._report_readiness,
                    progress=lambda done, total: child.report(done=done),
                    status=sparingly(
                        lambda status: child.report(standing=status),
                        self.keys["iterations"],
                        detail,
                    ),
                )
            except RunError:
                # Otherwise it only heard nothing, which the merged run will tell.
                if not Path(folder, RECORD).exists():
                    raise

    def _plan(self) -> Plan:
        for path in self.sources:
            module_of(path)
        custom, data = pickle.loads(self.sealed)
        experiment = check_keys(self.keys, "The experiment", custom)
        return Plan(
            experiment, problem_factory(experiment, data, custom), custom, data, **self.notes
        )

    def _report_readiness(self, schedule: RoundSchedule, round_index: int) -> None:
        # Timed frames follow the PPS, and the host only tells which second an edge is.
        tolerance_s = schedule.capture_at_s if self.bench.waveform_class.cyclic else 0.5
        child.report(ready=(round_index, schedule.period_s, tolerance_s))
