"""What a summary says of how nodes have fared, from their `NodeMedium.report`."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from sdr_otac.bench.round_clock import rounds_off
from sdr_otac.bench.trust import ReceptionLog, reception_warnings
from sdr_otac.support.arrays import State
from sdr_otac.support.notices import Notice

#: The share of its rounds or frames that a node may miss without a warning.
_MISSED_SHARE = 0.05
#: Fewer frames of other counts than this may be misread ones.
_FEWEST_FOREIGN_FRAMES = 10
_MORE_TIME = "Raise round_period_s, with step_time_s for a slow step, or unload its host"
_WHY_SKIPPED = {
    "absent": "it had not started, or had been stopped",
    "late": f"it fell behind. {_MORE_TIME}",
    "out_of_step": "its count of the rounds was in doubt",
    "offline": "its radio had failed",
}


def node_facts(report: State) -> dict[str, Any]:
    """One node's keys of a summary."""
    log = ReceptionLog(**report["receptions"])
    frames = report["frames"]
    return {
        "start_unix_s": report["start_s"],
        "round_period_s": report["period_s"],
        "skipped_rounds": sum(report["skipped"].values()),
        "skipped_by_cause": dict(sorted(report["skipped"].items())),
        "frames_sent": frames.get("sent", 0),
        "frames_unsent": frames.get("unsent", 0),
        "frames_overran": frames.get("overran", 0),
        "on_air_s": report["on_air_s"],
        "lost_share": log.lost_share,
        "clock_corrections": [
            {"round": index, "by_rounds": change} for index, change in report["corrections"]
        ],
    }


def node_warnings(reports: Sequence[State], iterations: int) -> list[Notice]:
    """Reasons not to trust what these nodes did in a run of so many rounds."""
    of_receptions = reception_warnings(
        {report["radio"]: ReceptionLog(**report["receptions"]) for report in reports},
        calibrated=all(report["calibrated"] for report in reports),
        cyclic=reports[0]["cyclic"],
        on_nodes=True,
    )
    notices = [*map(Notice.of, of_receptions), _unmeasured_floors(reports)]
    for report in reports:
        notices.append(_corrected_count(report))
        notices.append(_skipped_rounds(report, iterations))
        notices.append(_missed_frames(report))
        notices.append(_late_captures(report))
        notices.append(_foreign_frames(report))
    return [notice for notice in notices if notice is not None]


def _unmeasured_floors(reports: Sequence[State]) -> Notice | None:
    radios = [report["radio"] for report in reports if report.get("floor_from_profile")]
    if not radios:
        return None
    text = (
        f"The stored noise floor of {', '.join(radios)} is the profile's, and any error in it "
        "biases the run. A node measures its own only if it is ready a few seconds before --start."
    )
    return Notice(text, "unmeasured noise floor", size=len(radios))


def _corrected_count(report: State) -> Notice | None:
    corrections = report["corrections"]
    if not corrections:
        return None
    radio = report["radio"]
    index, change = corrections[0]
    text = (
        f"Radio {radio!r} was {rounds_off(change)} the others, and took their count in round "
        f"{max(index, 0):,}."
    )
    if len(corrections) > 1:
        text += f" Its count was corrected {len(corrections)} times in all."
    text += " Check --start and the hosts' clocks."
    return Notice(text, f"corrected count: {radio}", size=len(corrections))


def _skipped_rounds(report: State, iterations: int) -> Notice | None:
    by_cause = report["skipped"]
    skipped = sum(by_cause.values())
    if skipped <= _MISSED_SHARE * iterations:
        return None
    radio = report["radio"]
    cause = max(by_cause, key=by_cause.get)
    text = (
        f"Radio {radio!r} skipped {skipped:,} of {iterations:,} rounds, most often because "
        f"{_WHY_SKIPPED[cause]}."
    )
    return Notice(text, f"skipped rounds: {radio}", size=skipped / iterations)


def _missed_frames(report: State) -> Notice | None:
    frames = Counter[str](report["frames"])
    missed = frames["unsent"] + frames["overran"]
    due = frames["unsent"] + frames["sent"]
    if missed <= _MISSED_SHARE * due:
        return None
    radio = report["radio"]
    text = (
        f"Radio {radio!r} was too late to send or to stop {missed:,} of {due:,} frames. "
        f"{_MORE_TIME}."
    )
    return Notice(text, f"missed frames: {radio}", size=missed / due)


def _late_captures(report: State) -> Notice | None:
    frames = Counter[str](report["frames"])
    late = frames["uncaptured"]
    if late <= _MISSED_SHARE * frames["listened"]:
        return None
    radio = report["radio"]
    text = (
        f"Radio {radio!r} was too late to capture {late:,} of {frames['listened']:,} frames, so "
        f"what it heard was noisier, or lost. {_MORE_TIME}."
    )
    return Notice(text, f"late captures: {radio}", size=late / frames["listened"])


def _foreign_frames(report: State) -> Notice | None:
    foreign = report.get("foreign_frames", 0)
    log = ReceptionLog(**report["receptions"])
    if foreign < _FEWEST_FOREIGN_FRAMES or foreign <= _MISSED_SHARE * (log.heard + log.losses):
        return None
    radio = report["radio"]
    text = (
        f"Radio {radio!r} heard {foreign:,} frames that were not of its run and round. Give all "
        "nodes the same settings, --start and version of sdr-otac, check their clocks, and move "
        "any other run in earshot to another frequency_hz."
    )
    return Notice(text, f"foreign frames: {radio}", size=foreign)
