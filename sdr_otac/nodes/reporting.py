"""What a summary says of how nodes have fared, from their `NodeMedium.report`."""

from collections.abc import Sequence
from typing import Any

from sdr_otac.bench.round_clock import rounds_off
from sdr_otac.bench.trust import ReceptionLog, reception_warnings
from sdr_otac.support.arrays import State

#: The share of its rounds or frames that a node may miss without a warning.
_MISSED_SHARE = 0.05
_WHY_SKIPPED = {
    "absent": "it had not started, or had been stopped",
    "late": "it fell behind. Raise round_period_s, or unload its host",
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
        **{f"frames_{kind}": frames.get(kind, 0) for kind in ("sent", "unsent", "overran")},
        "on_air_s": report["on_air_s"],
        "lost_share": log.lost_share,
        "clock_corrections": [
            {"round": index, "by_rounds": change} for index, change in report["corrections"]
        ],
    }


def node_warnings(reports: Sequence[State], iterations: int) -> list[str]:
    """Reasons not to trust what these nodes did."""
    warnings = reception_warnings(
        {report["radio"]: ReceptionLog(**report["receptions"]) for report in reports},
        calibrated=all(report["calibrated"] for report in reports),
        cyclic=reports[0]["cyclic"],
        on_nodes=True,
    )
    if unmeasured := [report["radio"] for report in reports if report.get("floor_from_profile")]:
        warnings.append(
            f"The stored noise floor of {', '.join(unmeasured)} is the profile's, and any error "
            "in it biases the run. A node measures its own only if it is ready a few seconds "
            "before --start."
        )
    for report in reports:
        radio = f"Radio {report['radio']!r}"
        skipped = report["skipped"]
        frames = report["frames"]
        if corrections := report["corrections"]:
            index, change = corrections[0]
            again = (
                f" Its count was corrected {len(corrections)} times in all."
                if len(corrections) > 1
                else ""
            )
            warnings.append(
                f"{radio} was {rounds_off(change)} the others, and took their count in round "
                f"{max(index, 0):,}.{again} Check --start and the hosts' clocks."
            )
        if sum(skipped.values()) > _MISSED_SHARE * iterations:
            warnings.append(
                f"{radio} skipped {sum(skipped.values()):,} of {iterations:,} rounds, most often "
                f"because {_WHY_SKIPPED[max(skipped, key=skipped.get)]}."
            )
        missed = frames.get("unsent", 0) + frames.get("overran", 0)
        due = frames.get("unsent", 0) + frames.get("sent", 0)
        if missed > _MISSED_SHARE * due:
            warnings.append(
                f"{radio} was too late to send or to stop {missed:,} of {due:,} frames. Raise "
                "round_period_s, or unload its host."
            )
    return warnings
