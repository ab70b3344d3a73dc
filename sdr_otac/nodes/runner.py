"""Running one radio and its agents, by the clock, into a node's folder."""

from __future__ import annotations

import json
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from sdr_otac.bench.medium import open_pool
from sdr_otac.bench.node import deal_agents
from sdr_otac.bench.opening import Driver, index_of
from sdr_otac.bench.profile import Profile
from sdr_otac.bench.schedule import Timetable
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.experiments.assembly import make_loop, make_problem, run_streams
from sdr_otac.experiments.checkpoint import Checkpoint
from sdr_otac.experiments.claiming import claimed
from sdr_otac.experiments.limits import check_memory
from sdr_otac.experiments.on_bench import OnBench
from sdr_otac.experiments.plan import Plan
from sdr_otac.experiments.request import Request
from sdr_otac.experiments.runner import Progress
from sdr_otac.experiments.sources import Source
from sdr_otac.method.problem.base import Problem, ProblemFactory
from sdr_otac.nodes import folder as files
from sdr_otac.nodes.medium import NodeMedium
from sdr_otac.nodes.node_run import NodeRun
from sdr_otac.nodes.reporting import node_facts, node_warnings
from sdr_otac.nodes.taps import Taps
from sdr_otac.nodes.timebase import HostClock, iso_time, unix_seconds
from sdr_otac.nodes.trial import run_trials
from sdr_otac.results.folder import NODE_MARKER
from sdr_otac.results.live.status import Status
from sdr_otac.support import plugins
from sdr_otac.support.arrays import State
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.store import save_state
from sdr_otac.support.files.writing import replace_text
from sdr_otac.support.notices import add_notices, raise_if_failed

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
    """Run the agents of one radio, which only the air connects to those of other processes.

    Round i begins at `start` + i·`round_period_s` seconds, and agent k is on radio k mod the number
    of radios. A node that starts late joins at the round that is under way, and one that is called
    again with the same `out` goes on from its last checkpoint. `merge` joins the nodes' folders.

    On each radio's computer, with its own `radio` and `out`:

        start = "2030-01-31T14:00Z"
        run_node("solve", bench="bench.toml", radio="left", start=start, out="left")

    To try one node alone, give it a simulated radio and a clock that does not wait. With the scheme
    `noc` it misses nobody:

    >>> from tempfile import TemporaryDirectory
    >>> from sim_backend.air.radio import make_radio
    >>> class Instant:
    ...     now_s = 0.0
    ...     def time(self):
    ...         return self.now_s
    ...     def sleep(self, seconds):
    ...         self.now_s += seconds
    >>> keys = {"scheme": "noc", "agents": 10, "iterations": 20}
    >>> with TemporaryDirectory() as out:
    ...     summary = run_node(
    ...         "solve", bench="sim-clean", radio="sim1", start=5, out=out, overrides=keys,
    ...         clock=Instant(), driver=make_radio,
    ...     )
    >>> summary["own_agents"], summary["round_period_s"], summary["skipped_rounds"]
    ([1, 6], 0.1, 0)

    Args:
        experiment, bench, profile, overrides, problem, progress, status, announce: As for `run`.
            The settings must be the same on every node.
        radio: The name of the one radio to open.
        start: Unix seconds, ISO 8601 or a `datetime`. Or a function that returns one, and is called
            when all is ready. With the settings it tells this run's frames from another's, so all
            nodes need the same one, to within a second.
        out: The node's folder.
        resume: Go on with `out` even though it was begun with another `start`.
        clock: In place of the module `time`: an object with `time()` and `sleep(seconds)`.
        driver: In place of the radio's driver: a function of its `RadioSpec` and the `Site`.

    Returns:
        The summary of its own agents, as in the folder's `node.json`.

    Raises:
        InputError: A setting or file cannot be used, the run is already over, or the scheme sends
            other frames in a round than its `frame_slots`.
        RunError: The radio failed for longer than the bench's `timeout_s`, or nothing was heard.
    """
    if experiment is None and problem is None:
        raise InputError("Name an experiment, such as 'solve', or pass a problem.")
    folder = Path(out)
    plan, on_bench = plan_node(Request(experiment, overrides, problem, bench, profile), folder)
    return run_planned(
        plan,
        on_bench,
        radio,
        start,
        folder,
        resume=resume,
        clock=clock,
        driver=driver,
        progress=progress,
        status=status,
        announce=announce,
    )


def plan_node(request: Request, folder: Path) -> tuple[Plan, OnBench]:
    """What a node is to run, in a new folder or in one that it has begun."""
    begun = (folder / NODE_MARKER).exists()
    if begun:
        files.radio_of(folder)  # which refuses one of a later release
    plan = request.plan_for(folder if begun else None)
    if plan.on_bench is None:
        raise InputError("A node needs a bench.")
    return plan, plan.on_bench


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
    ready: Callable[[Timetable, int], None] | None = None,
    taps: Taps | None = None,
) -> dict[str, Any]:
    """`run_node`, for a plan that `on_bench` has joined.

    Args:
        ready: Is told the timetable and the round that the node would go on from, just before
            `start` is asked for.
        taps: What its frames and captures pass through, such as a flowgraph.
    """
    check_suits_nodes(plan, on_bench.settings)
    index = index_of(on_bench.settings, radio)
    if driver is None:
        _refuse_private_air(on_bench.settings, index)
    if not callable(start):
        start = unix_seconds(start)
    caller = _Caller(clock or time, driver, taps, announce or _ignore, ready, progress, status)
    marker = {"format_version": files.FORMAT_VERSION, "radio": radio}
    plan = replace(plan, identity={NODE_MARKER: marker, **plan.identity})
    with claimed(lambda _: plan, folder, resume=True, announce=announce):
        record = files.read_record(folder)
        if record is not None and not resume:
            _refuse_another_start(record, start, folder)
        if record is not None and (folder / files.RECORD).exists():
            caller.announce(f"The node of {folder} has already finished.")
        else:
            # With one thread the numbers do not depend on the core count, and no round waits for a
            # pool to wake.
            with threadpool_limits(1), plugins.located_errors():
                record = _run(plan.watched(), on_bench, index, start, folder, caller)
            save_state(folder / files.RECORD, record)
        (folder / files.CHECKPOINT).unlink(missing_ok=True)
        summary = _summary(plan, record)
        replace_text(folder / files.SUMMARY, json.dumps(summary, indent=2) + "\n")
    raise_if_failed(summary)
    return summary


def _refuse_another_start(record: State, start: Start, folder: Path) -> None:
    begun_s = record["node"]["start_s"]
    if record["round_index"] and begun_s != start:
        raise InputError(
            f"{folder} was begun with --start {begun_s:.15g}. Repeat that to go on with it, add "
            "--resume to go on under the new start, or choose another folder."
        )


def _summary(plan: Plan, record: State) -> dict[str, Any]:
    report = record["node"]
    if record["nothing_heard"]:
        advice = "Also check that the other nodes run, with the same settings and --start."
        record = record | {"nothing_heard": f"{record['nothing_heard']} {advice}"}
    summary = plan.gather([record], None).summary
    add_notices(summary, node_warnings([report], plan.experiment.iterations))
    own = {"radio": report["radio"], "own_agents": record["own"].tolist()}
    return summary | own | node_facts(report)


def check_suits_nodes(plan: Plan, bench: BenchSettings) -> None:
    """Refuse what cannot run without a central host, before any radio is opened."""
    if plan.experiment.runs > 1:
        raise InputError(
            f"A node does one run, and not {plan.experiment.runs}. Repeat it with other seeds "
            "instead."
        )
    if plan.experiment.scheme_class.central:
        raise InputError(
            f'The scheme "{plan.facts["scheme"]}" needs all agents in one process. Use '
            "`sdr-otac run` without --nodes."
        )
    if not bench.waveform_class.cyclic and bench.sync != "shared":
        raise InputError(
            f"On nodes, `{bench.waveform_class.name}` takes its time from a shared PPS or a "
            'GPSDO, since only a central host can run the beacon. Use sync = "shared", or '
            'waveform = "tones".'
        )


def _refuse_private_air(bench: BenchSettings, index: int) -> None:
    spec = bench.radios[index]
    simulated = bench.air or spec.driver == "sim" or spec.driver.startswith("emulated-")
    if simulated and spec.address is None:
        raise InputError(
            f"Radio {spec.name!r} has the driver {spec.driver!r}, which would give this node an "
            "air of its own. Start `sdr-otac emulate pluto-emulated --wall-clock` and use the "
            "bench file that it writes, or `run --nodes`."
        )


class _Caller(NamedTuple):
    """What the calling program has given a node, in the arguments of `run_planned`."""

    clock: HostClock
    driver: Driver | None
    taps: Taps | None
    announce: Callable[[str], None]
    ready: Callable[[Timetable, int], None] | None
    progress: Progress | None
    status: Callable[[Status], None] | None


def _ignore(text: str) -> None:
    return


def _run(
    plan: Plan, on_bench: OnBench, radio: int, start: Start, folder: Path, caller: _Caller
) -> State:
    """Open the radio with this place in the bench file, run its agents, and return their record."""
    experiment = plan.experiment
    bench = on_bench.settings
    profile = on_bench.profile and on_bench.profile.for_bench(bench)
    streams = run_streams(experiment, 0)
    channel = streams.child("channel")
    own = np.flatnonzero(deal_agents(experiment.agents, len(bench.radios)) == radio)
    problem = make_problem(experiment, plan.factory, streams, own)
    check_memory(experiment, problem.dimension, custom=plan.custom, data=plan.data)
    checkpoint = Checkpoint(folder / files.CHECKPOINT, in_background=True)
    saved = checkpoint.load()
    trials = run_trials(plan, own) if saved is None else None
    only = [bench.radios[radio].name]
    # The radio is closed first, so that a slow disk keeps nobody on the air.
    with checkpoint, open_pool(bench, profile, channel, only=only, driver=caller.driver) as pool:
        medium = NodeMedium(bench, profile, channel, experiment.agents, radio, pool, caller.clock)
        medium.taps = caller.taps
        loop, uses_per_round = make_loop(experiment, problem, medium, streams, own)
        run = NodeRun(plan, problem, loop, uses_per_round, medium)
        run.trials = trials
        if saved is not None:
            run.resume(saved)
        medium.plan_rounds(loop.scheme._declared_frames())
        run.go_to(loop.round_index)  # which logs round 0

        if caller.ready is not None:
            caller.ready(medium.schedule, loop.round_index)
        start_s = unix_seconds(start() if callable(start) else start)
        # From the folder, so that keys which a later release has added do not rename the run.
        medium.begin(start_s, files.run_digest(files.read_settings(folder)))
        is_new = saved is None or saved["record"]["node"]["start_s"] != start_s
        end = experiment.iterations
        caller.announce(_greeting(medium, loop.round_index, end, caller.clock.time(), is_new))
        if profile is not None and loop.scheme.uses_stored_floor():
            medium.measure_floor(until_s=start_s - max(_FLOOR_MARGIN_S, bench.step_time_s or 0))

        while loop.round_index < end:
            now_s = caller.clock.time()
            if checkpoint.due(now_s):
                checkpoint.save(run.checkpoint(), now_s)
            round_index = medium.next_round(loop.round_index, end)
            run.go_to(round_index, skip=True)
            run.go_to(min(round_index + 1, end))
            medium.end_round()
            _tell_of_round(caller, run, problem, end)
    (folder / files.RECORD).parent.mkdir(exist_ok=True)
    record = run.record(with_picture=True)
    record["unread_keys"] = sorted(plan.unread)
    record["unused_keys"] = sorted(plan.unused([record]))
    return record


def _tell_of_round(caller: _Caller, run: NodeRun, problem: Problem, end: int) -> None:
    if caller.status is not None:
        caller.status(run.status().without("disagreement"))  # which only `merge` can know
    if caller.progress is not None:
        caller.progress(run.loop.round_index, end)
    if caller.taps is not None:
        caller.taps.after_round(run, problem)


def _greeting(medium: NodeMedium, done: int, end: int, now_s: float, is_new: bool) -> str:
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
    return (
        f"Round {done:,} of {end:,} begins in {max(wait_s, 0):.1f} s. A round takes "
        f"{rounds.period_s:g} s."
    )
