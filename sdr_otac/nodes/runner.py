"""Running one radio and its agents, by the clock, into a node's folder."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from sdr_otac.bench.medium import open_pool
from sdr_otac.bench.node import deal_agents
from sdr_otac.bench.opening import Driver, index_of
from sdr_otac.bench.profile import Profile
from sdr_otac.bench.schedule import RoundSchedule
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.experiments.assembly import make_loop, make_problem, run_streams
from sdr_otac.experiments.on_bench import OnBench
from sdr_otac.experiments.plan import Plan
from sdr_otac.experiments.runner import Progress, Request
from sdr_otac.experiments.sources import Source
from sdr_otac.method.problem.base import ProblemFactory
from sdr_otac.nodes import folder as files
from sdr_otac.nodes.medium import NodeMedium
from sdr_otac.nodes.node_run import NodeRun
from sdr_otac.nodes.reporting import node_facts, node_warnings
from sdr_otac.nodes.taps import Taps
from sdr_otac.nodes.timebase import HostClock, iso_time, unix_seconds
from sdr_otac.results.folder import NODE_MARKER, claim
from sdr_otac.results.live.status import Status
from sdr_otac.support import plugins
from sdr_otac.support.arrays import State
from sdr_otac.support.errors import InputError, RunError
from sdr_otac.support.files.store import load_state, save_state
from sdr_otac.support.files.writing import replace_text

Moment = float | str | datetime
#: The time of round 0, or a function that gives it once the radio is open and the node is ready.
Start = Moment | Callable[[], Moment]

_LONGEST_WAIT_S = 7 * 86_400
#: The noise floor is measured until this long before the start, in case another node's clock is
#: fast.
_FLOOR_MARGIN_S = 0.5


def run_node(
    experiment: Source | None = None,
    *,
    bench: str | Path | BenchSettings,
    radio: str,
    start: Start,
    out: str | Path,
    profile: str | Path | Profile | None = None,
    overrides: Mapping[str, Any] | None = None,
    problem: ProblemFactory | None = None,
    resume: bool = False,
    clock: HostClock | None = None,
    driver: Driver | None = None,
    progress: Progress | None = None,
    status: Callable[[Status], None] | None = None,
    announce: Callable[[str], None] | None = None,
) -> dict[str, Any]:
    """Run the agents of one radio. Other processes run the others, and nothing but the air connects
    them.

    Round i begins at `start` + i·`round_period_s`. A node that starts late joins at the round that
    is under way, and one that is called again with the same `out` goes on from its last checkpoint.
    `merge` joins the nodes' folders.

        run_node("solve", bench="bench.toml", profile="lab.toml", radio="left", start="2030-01-31T14:00Z", out="left")

    Args:
        experiment, bench, profile, overrides, problem, progress, status, announce: As for `run`.
            The settings must be the same on every node.
        radio: The name of the one radio to open.
        start: Unix seconds, ISO 8601 or a `datetime`. Or a function that returns one, and is called
            when all is ready.
        out: The node's folder.
        resume: Go on with `out` even though it was begun with another `start`.
        clock: In place of the module `time`: an object with `time()` and `sleep(seconds)`.
        driver: In place of the radio's driver: a function of its `RadioSpec` and the `Site`.

    Returns:
        The summary of its own agents, as in the folder's `node.json`.

    Raises:
        InputError: A setting or file cannot be used, or the run is already over.
        RunError: The radio failed for longer than the bench's `timeout_s`, or nothing was heard.
    """
    if experiment is None and problem is None:
        raise InputError("Name an experiment, such as 'solve', or pass a problem.")
    folder = Path(out)
    plan, on_bench = plan_node(Request(experiment, overrides, problem, bench, profile), folder)
    options = {
        "resume": resume,
        "clock": clock,
        "driver": driver,
        "progress": progress,
        "announce": announce,
    }
    return run_planned(plan, on_bench, radio, start, folder, status=status, **options)  # type: ignore[arg-type]


def plan_node(request: Request, folder: Path) -> tuple[Plan, OnBench]:
    """What a node is to run, in a new folder or in one that it has begun."""
    begun = (folder / NODE_MARKER).exists()
    if begun:
        files.radio_of(folder)  # which refuses one of a later release
        request.copies.warn_of_changes(folder)
    plan, on_bench = request.plan(folder if begun else None)
    if on_bench is None:
        raise InputError("A node needs a bench.")
    return plan, on_bench


def run_planned(
    plan: Plan,
    on_bench: OnBench,
    radio: str,
    start: Start,
    folder: Path,
    *,
    resume: bool = False,
    clock: HostClock | None = None,
    driver: Driver | None = None,
    progress: Progress | None = None,
    status: Callable[[Status], None] | None = None,
    announce: Callable[[str], None] | None = None,
    ready: Callable[[RoundSchedule, int], None] | None = None,
    taps: Taps | None = None,
) -> dict[str, Any]:
    """`run_node`, for a plan that `on_bench` has joined. The folder gets the settings files of
    `plan.identity`.

    Args:
        ready: Is told the timetable and the round that the node would go on from, just before
            `start` is asked for.
        taps: What its frames and captures pass through, such as a flowgraph.
    """
    check_suits_nodes(plan, on_bench.settings)
    index = index_of(on_bench.settings, radio)
    if driver is None:
        _refuse_private_air(on_bench.settings, index)
    start = start if callable(start) else unix_seconds(start)
    identity = {
        NODE_MARKER: {"format_version": files.FORMAT_VERSION, "radio": radio},
        **plan.identity,
    }
    with claim(folder, identity, resume=True, code=plan.code):
        record = files.read_record(folder)
        if (
            record is not None
            and record["round_index"]
            and not resume
            and record["node"]["start_s"] != start
        ):
            raise InputError(
                f"{folder} was begun with --start {record['node']['start_s']:.15g}. Repeat that "
                "to go on with it, add --resume to go on under the new start, or choose another "
                "folder."
            )
        if record is None or not (folder / files.RECORD).exists():
            hooks = _Hooks(
                clock or time,
                driver,
                progress or _ignore,
                announce or _ignore,
                ready or _ignore,
                status,
            )
            if plan.facts.get("data_description"):
                hooks.announce(plan.facts["data_description"])
            # With one thread the numbers do not depend on the core count, and no round waits for a
            # pool to wake.
            with threadpool_limits(1), plugins.supplied(plan.sources), plugins.located_errors():
                record = _run(plan, on_bench, index, start, folder, hooks, taps)
            save_state(folder / files.RECORD, record)
        elif announce is not None:
            announce(f"The node of {folder} has already finished.")
        (folder / files.CHECKPOINT).unlink(missing_ok=True)
        summary = plan.gather([record], None).summary
        summary |= {
            "radio": radio,
            "own_agents": record["own"].tolist(),
            **node_facts(record["node"]),
        }
        summary["warnings"] += node_warnings([record["node"]], plan.experiment.iterations)
        replace_text(folder / files.SUMMARY, json.dumps(summary, indent=2) + "\n")
    if summary["nothing_heard"]:
        raise RunError(
            f"{summary['nothing_heard']} Also check that the other nodes run, with the same "
            "--start."
        )
    return summary


def check_suits_nodes(plan: Plan, bench: BenchSettings) -> None:
    """Refuse what cannot run without a central host, before any radio is opened."""
    if plan.experiment.runs > 1:
        raise InputError(
            f"A node does one run, and not {plan.experiment.runs}. Repeat it with other seeds "
            "instead."
        )
    if plan.experiment.scheme_class.central:
        raise InputError(
            f'The scheme "{plan.facts["scheme"]}" needs all agents in one process. Use `sdr-otac run`.'
        )
    if not bench.waveform_class.cyclic and bench.sync != "shared":
        raise InputError(
            f"On nodes, `{bench.waveform_class.name}` takes its time from a shared PPS or a "
            "GPSDO, since only a "
            'central host can run the beacon. Use sync = "shared", or waveform = "tones".'
        )


def _refuse_private_air(bench: BenchSettings, index: int) -> None:
    spec = bench.radios[index]
    if spec.address is None and (
        bench.air or spec.driver == "sim" or spec.driver.startswith("emulated-")
    ):
        raise InputError(
            f"Radio {spec.name!r} has the driver {spec.driver!r}, which would give this node an "
            "air of its own. Start `sdr-otac emulate pluto-emulated --wall-clock` and use the "
            "bench file that it writes, or `run --nodes`."
        )


class _Hooks(NamedTuple):
    clock: HostClock
    driver: Driver | None
    progress: Progress
    announce: Callable[[str], None]
    ready: Callable[[RoundSchedule, int], None]
    status: Callable[[Status], None] | None


def _ignore(*arguments: object) -> None:
    return


def _run(
    plan: Plan,
    on_bench: OnBench,
    index: int,
    start: Start,
    folder: Path,
    hooks: _Hooks,
    taps: Taps | None,
) -> State:
    clock, driver, progress, announce, ready, status = hooks
    experiment = plan.experiment
    bench = on_bench.settings
    end = plan.experiment.iterations
    profile = on_bench.profile and on_bench.profile.for_bench(bench)
    streams = run_streams(experiment, 0)
    own = (deal_agents(experiment.agents, len(bench.radios)) == index).nonzero()[0]
    problem = make_problem(experiment, plan.factory, streams, own)
    channel = streams.child("channel")
    saved = load_state(folder / files.CHECKPOINT) if (folder / files.CHECKPOINT).exists() else None
    with (
        files.Checkpoints(
            folder
        ) as checkpoints,  # left last, so that a slow disk keeps nobody on the air
        open_pool(bench, profile, channel, only=[bench.radios[index].name], driver=driver) as pool,
    ):
        medium = NodeMedium(bench, profile, channel, experiment.agents, index, pool, clock)
        medium.taps = taps
        run = NodeRun(plan, problem, *make_loop(experiment, problem, medium, streams, own), medium)
        if saved is not None:
            run.resume(saved)
        medium.plan_rounds()
        run.go_to(run.loop.round_index)
        ready(medium.schedule, run.loop.round_index)
        start_s = unix_seconds(start() if callable(start) else start)
        medium.begin(start_s)
        is_new = saved is None or saved["record"]["node"]["start_s"] != start_s
        announce(_greeting(medium, run.loop.round_index, end, clock.time(), is_new=is_new))
        if profile is not None and run.loop.scheme.uses_stored_floor():
            medium.measure_floor(until_s=start_s - _FLOOR_MARGIN_S)
        while run.loop.round_index < end:
            if checkpoints.due(now_s := clock.time()):
                checkpoints.write(run.checkpoint(), now_s)
            round_index = medium.next_round(run.loop.round_index, end)
            run.go_to(round_index, skip=True)
            run.go_to(min(round_index + 1, end))
            if status is not None:
                status(run.status().without("disagreement"))  # which only `merge` can know
            progress(run.loop.round_index, end)
            if taps is not None:
                taps.after_round(run, problem)
    (folder / files.RECORD).parent.mkdir(exist_ok=True)
    return run.record(with_picture=True)


def _greeting(medium: NodeMedium, done: int, end: int, now_s: float, *, is_new: bool) -> str:
    """When the node will join. A start that cannot be meant is refused."""
    rounds = medium.rounds
    upcoming = medium.upcoming()
    wait_s = rounds.start_s + rounds.since_start_s(done) - now_s
    check = f"Check --start, and this host's clock, which reads {iso_time(now_s)}."
    if upcoming >= end and is_new:
        raise InputError(
            f"The run's {end:,} rounds from {iso_time(rounds.start_s)} on are over. {check}"
        )
    if wait_s > _LONGEST_WAIT_S:
        raise InputError(
            f"The start, {iso_time(rounds.start_s)}, is more than a week away. {check}"
        )
    if upcoming >= end:
        return f"The run is over. The node had come to round {done:,}, and skips the rest."
    if upcoming > done:
        return f"The run is in round {upcoming - 1:,} of {end:,}. The node listens, and then joins."
    return f"Round {done:,} of {end:,} begins in {max(wait_s, 0):.1f} s. A round takes {rounds.period_s:g} s."
