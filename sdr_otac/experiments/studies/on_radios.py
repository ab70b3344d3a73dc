"""A study on a bench: one run at a time, in an order that keeps drift from passing for an effect."""

import re
import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sdr_otac.bench.profile import Profile, load_profile
from sdr_otac.bench.settings import BenchSettings, load_bench
from sdr_otac.experiments.copies import Copies
from sdr_otac.experiments.on_bench import OnBench
from sdr_otac.experiments.plan import Plan
from sdr_otac.experiments.single import run_single
from sdr_otac.experiments.sources import relink
from sdr_otac.experiments.studies.settings import Point
from sdr_otac.experiments.studies.workers import Finished, Job
from sdr_otac.results.folder import checkpoint_path, record_path
from sdr_otac.support import plugins
from sdr_otac.support.errors import InputError, OtacError
from sdr_otac.support.files.store import load_state
from sdr_otac.support.files.writing import csv_text, replace_text
from sdr_otac.support.streams import Streams

_GAIN_KEY = re.compile(r"bench\.radios\.-?\d+\.[tr]x_gain_db")


def turn(point: int, run_index: int, points: int, seed: int) -> tuple[int, int]:
    """When a run is due, as (pass, place in it). Pass k is run k of every point.

    Even passes are shuffled, and each odd one is the one before in reverse. Over two passes all
    points then have the same mean time, which cancels a steady drift. Any other drift adds to the
    scatter of the runs.

    >>> [turn(0, run, points=5, seed=0)[1] + turn(0, run + 1, points=5, seed=0)[1] for run in (0, 2, 4)]
    [4, 4, 4]
    """
    place = int(
        Streams(seed).generator("order of points", run_index // 2).permutation(points)[point]
    )
    return run_index, points - 1 - place if run_index % 2 else place


class StudyBench:
    """The bench and the profile that a study was given."""

    def __init__(
        self, bench: str | Path | BenchSettings, profile: str | Path | Profile | None
    ) -> None:
        self._bench = bench
        self.table = load_bench(bench).to_table()
        self._profile = load_profile(profile) if isinstance(profile, str | Path) else profile

    def identity(self, copies: Copies) -> dict[str, dict[str, Any]]:
        """Their files in the study's folder, as they were given.

        A point's folder has them as they were used.
        """
        profile = {} if self._profile is None else {"profile.toml": self._profile.to_table()}
        return {"bench.toml": relink(self.table, copies.stored), **profile}

    def for_point(
        self, resumed: Path | None, name: str, keys: dict[str, Any], profile: str | None
    ) -> OnBench:
        """The bench of the point whose folder is `name`, in the study folder `resumed` if there is
        one.
        """
        home = None if resumed is None else resumed / "points" / name
        return OnBench.load(self._bench, keys, profile or self._profile, home)

    @staticmethod
    def in_turn(
        points: Sequence[Point],
        plans: Mapping[str, Plan],
        homes: Mapping[str, Path],
        jobs: Sequence[Job],
    ) -> Finished:
        """Do the jobs, each with the radios opened afresh.

        The order is the same whichever of them are left.
        """
        numbers = {point.label: number for number, point in enumerate(points)}
        seed = points[0].experiment.seed
        for job in sorted(
            jobs, key=lambda job: turn(numbers[job.label], job.run_index, len(points), seed)
        ):
            plan = plans[job.label]
            on_bench = points[numbers[job.label]].on_bench
            began = time.time()
            checkpoint = checkpoint_path(homes[job.label], job.run_index)
            medium = None if on_bench is None else on_bench.medium(None, None, homes[job.label])
            try:
                with plugins.supplied(plan.sources):
                    record = run_single(
                        plan.experiment,
                        plan.factory,
                        job.run_index,
                        medium,
                        checkpoint,
                        give_up=False,
                    )
            except OtacError as error:
                error.args = (f"At the point {job.label}: {error}",)
                raise
            yield job, record | {"began": began}
            checkpoint.unlink(missing_ok=True)

    @staticmethod
    def write_order(points: Sequence[Point], homes: Mapping[str, Path], folder: Path) -> None:
        """`order.csv`: when each run began, to hold against a record of the room or the band."""
        paths = ((point, run) for point in points for run in range(point.experiment.runs))
        runs = [
            (load_state(path)["began"], [*point.place.values(), run])
            for point, run in paths
            if (path := record_path(homes[point.label], run)).exists()
        ]
        rows = (
            [datetime.fromtimestamp(began, UTC).isoformat(timespec="milliseconds"), *row]
            for began, row in sorted(runs, key=lambda run: run[0])
        )
        replace_text(folder / "order.csv", csv_text(["began", *points[0].place, "run"], rows))


def join(point: Point, on_bench: OnBench, plan: Plan, overrides: Mapping[str, Any]) -> None:
    """Check that the point suits its bench, and that its axes have an effect there."""
    try:
        for key in filter(
            _GAIN_KEY.fullmatch, point.varied if on_bench.profile is not None else ()
        ):
            raise InputError(
                f"The profile sets the gains, so {key} would have no effect. To vary the transmit "
                "power, use the axis bench.tx_offset_db."
            )
        on_bench.join(plan, {**overrides, **point.varied}, False)
    except InputError as error:
        raise InputError(f"At the point {point.label}: {error}") from None
    if plan.experiment.runs == 1:
        plan.warnings.append(
            "With one run at each point, drift cannot be told from an effect. Set runs = 2 or more."
        )
