"""The final error of `solve` with each flaw alone, and the level at which the robust protocol gives way.

    python benchmarks/flaws.py --write        # renews the table in docs/simulated-radios.md, in about 10 minutes
    python benchmarks/flaws.py carrier_ppm    # prints one row

Everything is seeded, so the figures do not depend on the machine's load.
"""

import argparse
import sys
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from calibration import calibrate_bench
from sdr_otac.bench.profile import Profile
from sdr_otac.errors import RunError
from sdr_otac.experiments.runner import run
from sdr_otac.files.settings import flatten
from sdr_otac.files.writing import replace_text
from sim_backend.air.presets import impaired_air

PAGE = Path(__file__).parent.parent / "docs" / "simulated-radios.md"
BEGIN, END = "<!-- begin: benchmarks/flaws.py -->\n", "<!-- end: benchmarks/flaws.py -->\n"
WAVEFORMS = ("tones", "burst")
#: The robust protocol has given way when its error is above this.
LIMIT_DB = -15.0

#: The levels that are searched, from mild to severe.
LADDERS: dict[str, tuple[float, ...]] = {
    "carrier_ppm": (50, 100, 150, 200, 300, 500, 1000),
    "clock_ppm": (100, 200, 500, 1000, 2000, 5000, 20_000),
    "timing_offset_samples": (10, 30, 100, 300, 1000, 3000, 10_000),
    "start_jitter_samples": (3, 10, 20, 50, 100, 1000, 10_000),
    "multipath_db": (-3, -1, 0),
    "gain_mismatch_db": (6, 9, 12, 15, 20, 25, 30),
    "gain_drift_db": (1, 2, 4, 6, 9, 12, 20),
    "noise_drift_db": (3, 6, 10, 15, 20, 30, 40),
    "dc_dbfs": (-30, -20, -10, -6, -3, -1, 0),
    "leakage_dbc": (-20, -15, -10, -5, 0, 5, 10),
    "iq_image_dbc": (-20, -15, -10, -6, -3, -1, 0),
    "phase_noise_hz": (30, 100, 300, 1000, 3000, 10_000, 100_000),
    "compression_db": (3, 6, 10, 15, 20, 30, 40),
    "converter_bits": (8, 6, 5, 4, 3, 2, 1),
    "drop_probability": (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.95),
    "interference.tone_db": (-5, 0, 5, 10, 20, 30, 40),
    "interference.bursts_db": (5, 10, 15, 20, 25, 30, 40),
    "interference.recording_db": (-10, -5, 0, 5, 10, 15, 20),
}


@dataclass(frozen=True)
class Case:
    """A preset, perhaps with one key of its air set."""

    preset: str
    flaw: str | None = None
    level: float = 0

    @property
    def overrides(self) -> dict[str, Any]:
        keys: dict[str, Any] = {} if self.flaw is None else {f"air.{self.flaw}": self.level}
        if self.flaw == "timing_offset_samples":  # clocks that follow a beacon are not expected to agree
            keys["sync"] = "shared"
        return keys


@cache
def profile_of(case: Case) -> Profile:
    return calibrate_bench(case.preset, overrides=case.overrides).profile


def error_db(case: Case, waveform: str, protocol: str, size: dict[str, int]) -> float | None:
    """The NMSE after calibrating, or None if the calibration or the run fails."""
    keys = {f"bench.{key}": value for key, value in {**case.overrides, "waveform": waveform}.items()}
    try:
        profile = profile_of(case)
        result = run("solve", bench=case.preset, profile=profile, overrides={**keys, **size, "protocol": protocol})
    except RunError:
        return None
    return result.summary["nmse_db"]


def gives_way(flaw: str, waveform: str, size: dict[str, int]) -> str:
    """The mildest level of the ladder that fails, by bisection."""

    def fails(level: float) -> bool:
        found_db = error_db(Case("sim-clean", flaw, level), waveform, "robust", size)
        return found_db is None or found_db > LIMIT_DB

    ladder = LADDERS[flaw]
    index = bisect_left(ladder, True, key=fails)
    return f"{ladder[index]:g}" if index < len(ladder) else f"holds at {ladder[-1]:g}"


def rows(flaws: list[str], size: dict[str, int]) -> Iterator[list[str]]:
    """The table, header first. With no `flaws`, all of it."""
    columns = ("paper", "robust", "gives way")
    yield ["Flaw", "Level", *(f"`{waveform}`: {column}" for waveform in WAVEFORMS for column in columns)]
    yield ["---", *["---:"] * (1 + len(WAVEFORMS) * len(columns))]
    levels = flatten(impaired_air())
    cases = {f"`{flaw}`": Case("sim-clean", flaw, levels[flaw]) for flaw in flaws or LADDERS}
    if not flaws:
        cases = {"none (`sim-clean`)": Case("sim-clean"), **cases, "all (`sim-impaired`)": Case("sim-impaired")}
    for label, case in cases.items():
        row = [label, f"{case.level:g}" if case.flaw else ""]
        for waveform in WAVEFORMS:
            found = (error_db(case, waveform, protocol, size) for protocol in ("paper", "robust"))
            row += ["fails" if value is None else f"{value:.1f}" for value in found]
            row.append(gives_way(case.flaw, waveform, size) if case.flaw else "")
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("flaws", nargs="*", metavar="FLAW", help=f"any of: {', '.join(LADDERS)}")
    parser.add_argument("--iterations", type=int, default=300)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--write", action="store_true", help="replace the table in the docs")
    arguments = parser.parse_args()
    if unknown := set(arguments.flaws) - set(LADDERS):
        parser.error(f"unknown flaw: {', '.join(sorted(unknown))}")
    if arguments.write and arguments.flaws:
        parser.error("--write renews the whole table: name no flaw")

    lines = [f"NMSE in dB after {arguments.iterations} rounds, averaged over {arguments.runs} runs:\n\n"]
    sys.stdout.write(lines[0])
    for row in rows(arguments.flaws, {"iterations": arguments.iterations, "runs": arguments.runs}):
        lines.append(f"| {' | '.join(row)} |\n")
        print(lines[-1], end="", flush=True)
    if arguments.write:
        text = PAGE.read_text(encoding="utf-8")
        replace_text(PAGE, "".join([text[: text.index(BEGIN)], BEGIN, *lines, text[text.index(END) :]]))


if __name__ == "__main__":
    main()
