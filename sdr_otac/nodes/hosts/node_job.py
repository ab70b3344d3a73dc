"""A node's work, packed for a computer that has none of the user's files."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Self

from sdr_otac.bench.schedule import Timetable
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.experiments.packing import PackedPlan
from sdr_otac.experiments.plan import Plan
from sdr_otac.nodes.folder import RECORD
from sdr_otac.nodes.hosts import child, folders
from sdr_otac.nodes.runner import run_planned
from sdr_otac.results.live.nodes import Detail, sparingly
from sdr_otac.results.live.status import Status
from sdr_otac.support.errors import RunError

#: Timed frames follow the PPS, and a host only tells which second an edge is.
_PPS_TOLERANCE_S = 0.5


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
    """A plan on a bench whose radios other processes can reach."""

    plan: PackedPlan

    @classmethod
    def of(cls, plan: Plan, bench: BenchSettings) -> Self:
        """`bench` takes the place of the plan's own, in which emulated radios have no address."""
        assert plan.on_bench is not None
        return cls(PackedPlan.of(replace(plan, on_bench=replace(plan.on_bench, settings=bench))))

    def run(
        self, radio: str, folder: str, earlier: dict[str, bytes], detail: Detail = "rounds"
    ) -> None:
        """Be the node of `radio`.

        It reports `ready`, and then `done` and `run_status`, which no other node is told.

        Args:
            earlier: The client's copy of the node's folder, for a host that no longer has it.
            detail: What its `run_status`, a `Status`, is to hold. Only "all" tells anything of its
                agents' values.
        """
        if not Path(folder).exists():
            folders.unpack(earlier, Path(folder))
        with self.plan.unpacked() as plan:
            assert plan.on_bench is not None
            try:
                run_planned(
                    plan,
                    plan.on_bench,
                    radio,
                    child.await_client,
                    Path(folder),
                    resume=True,
                    ready=partial(_report_readiness, plan.on_bench.settings),
                    progress=lambda done, total: child.report(done=done),
                    status=sparingly(_report_status, plan.experiment.iterations, detail),
                )
            except RunError:
                # With a record it has come to its end, and the merged run tells what it heard.
                if not Path(folder, RECORD).exists():
                    raise


def _report_readiness(bench: BenchSettings, schedule: Timetable, round_index: int) -> None:
    tolerance_s = schedule.capture_at_s if bench.waveform_class.cyclic else _PPS_TOLERANCE_S
    child.report(ready=(round_index, schedule.period_s, tolerance_s))


def _report_status(status: Status) -> None:
    child.report(run_status=status)
