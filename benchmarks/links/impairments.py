"""What each impairment does to a mean computed over the air, and the level at which it breaks it.

    python benchmarks/links/impairments.py --write      # renews docs/results.md, in 9 minutes
    python benchmarks/links/impairments.py carrier_ppm  # prints the rows of one impairment

Each case is `sim-clean` with one impairment, calibrated anew. Four radios send values drawn from
[-1, 1] to the fifth. Everything is seeded, so the figures do not depend on the machine's load.
"""

import argparse
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import sdr_otac as otac
from calibration import Calibration, calibrate_bench
from sdr_otac.bench.settings import load_bench
from sdr_otac.method.protocol.mean import Averager
from sdr_otac.support.files.settings import flatten
from sdr_otac.support.files.writing import replace_text
from sim_backend.air.presets import harsh_air, impaired_air

PAGE = Path(__file__).parents[2] / "docs" / "results.md"
BEGIN = "<!-- begin: benchmarks/links/impairments.py -->\n"
END = "<!-- end: benchmarks/links/impairments.py -->\n"
WAVEFORMS = ("tones", "burst")


class Size(NamedTuple):
    """Computations of so many values and repeats, one at each of these listeners, and the MSE that
    they may have.
    """

    values: int
    repeats: int
    listeners: tuple[int, ...]
    most_mse: float


SIZES = (Size(8, 16, (0, 1, 2, 3, 4) * 2, 2e-3), Size(650, 10, (4,), 1e-2))
MOST_BIAS = 0.04
MOST_LOST = 0.1

#: The levels that are tried after that of the presets, from mild to severe.
LADDERS: dict[str, tuple[float, ...]] = {
    "carrier_ppm": (100, 200, 300, 500),
    "carrier_drift_ppm_per_s": (1, 5, 20, 100),
    "clock_ppm": (100, 300, 1000, 3000, 10_000),
    "timing_offset_samples": (30, 300, 1000, 3000, 10_000),
    "start_jitter_samples": (3, 10, 30, 100, 1000, 10_000),
    "multipath_db": (-3, 0),
    "fading_k_db": (6, 0),
    "gain_mismatch_db": (6, 9, 12, 20),
    "gain_drift_db": (0.5, 1, 2, 4),
    "noise_drift_db": (6, 10, 15, 20),
    "dc_dbfs": (-20, -6, -3, 0),
    "leakage_dbc": (-10, 0, 10),
    "iq_image_dbc": (-15, -10, -6, -3),
    "phase_noise_hz": (100, 300, 1000, 10_000),
    "compression_db": (3, 6, 10, 20),
    "converter_bits": (8, 6, 5, 4, 3),
    "drop_probability": (0.05, 0.2, 0.5),
    "interference.tone_db": (0, 10, 20, 30),
    "interference.bursts_db": (10, 15, 20, 30),
    "interference.recording_db": (-10, 0, 10, 20),
}
#: Calibration's warnings in a word or two, by a phrase of each.
WARNINGS = {
    "Foreign signals": "foreign signals",
    "has an SNR": "weak link",
    "varies by": "unsteady link",
    "way back": "not reciprocal",
    "DC": "DC offset",
    "clip": "clipping",
    "compresses": "compression",
    "captures": "lost captures",
    "clocks": "clocks",
}


@dataclass(frozen=True)
class Case:
    """A preset, perhaps with one key of its air set."""

    preset: str
    impairment: str | None = None
    level: float = 0

    @property
    def overrides(self) -> dict[str, Any]:
        keys: dict[str, Any] = (
            {} if self.impairment is None else {f"air.{self.impairment}": self.level}
        )
        # Clocks that follow a beacon are not expected to agree.
        if self.impairment == "timing_offset_samples":
            keys["sync"] = "shared"
        return keys


class Harm(NamedTuple):
    """What came of the computations of one size.

    Attributes:
        excess: The MSE less the variance that the repeats show: an unbiased estimate of the squared
            bias.
        doubt: The standard error of `excess` where there is no bias.
    """

    mse: float
    excess: float
    doubt: float
    lost: float

    @classmethod
    def of(cls, errors: np.ndarray, scatters: np.ndarray, lost: float, references: int) -> "Harm":
        """From (computations, values) arrays.

        Errors that share r reference slots correlate by up to 1/(1 + r).
        """
        mse = np.mean(errors**2)
        variance = np.mean(scatters**2)
        dependence = 1 / errors.size + 1 / (1 + references) ** 2 / len(errors)
        return cls(mse, mse - variance, np.sqrt(2 * np.mean(scatters**4) * dependence), lost)

    @property
    def most_bias(self) -> float:
        """The largest RMS bias that the errors allow."""
        return float(np.sqrt(np.maximum(self.excess, 0) + 2 * self.doubt))

    def cells(self) -> list[str]:
        bias = (
            f"{np.sqrt(self.excess):.3f}"
            if self.excess > 3 * self.doubt
            else f"< {self.most_bias:.3f}"
        )
        return [f"{10 * np.log10(self.mse):.1f}", bias, f"{100 * self.lost:.0f}"]

    def fault(self, size: Size) -> str | None:
        """What is broken. A figure that is NaN is."""
        if not self.lost <= MOST_LOST:
            return f"{self.lost:.0%} lost"
        if not self.mse <= size.most_mse:
            return f"MSE {10 * np.log10(self.mse):.0f} dB"
        return None if self.most_bias <= MOST_BIAS else f"bias up to {self.most_bias:.2f}"


@cache
def calibrated(case: Case) -> Calibration | None:
    try:
        return calibrate_bench(case.preset, overrides=case.overrides)
    except otac.RunError:
        return None


def calibration_fault(found: Calibration | None) -> str | None:
    if found is None:
        return "calibration fails"
    if any(each.level == "problem" for each in found.findings):
        return "calibration finds a problem"
    radios = len(found.profile.radios)
    return (
        "a link is missing"
        if np.count_nonzero(found.profile.link_gain) < radios * (radios - 1)
        else None
    )


def findings(found: Calibration | None) -> str:
    if found is None or calibration_fault(found):
        return str(calibration_fault(found))
    kinds = (
        next((word for part, word in WARNINGS.items() if part in each.text), "other")
        for each in found.findings
    )
    return ", ".join(dict.fromkeys(kinds))


def averager(protocol: str, size: Size) -> Averager:
    return Averager(size.values, 4, otac.Streams(0), protocol=protocol)


def round_samples(waveform: str, protocol: str, size: Size) -> int:
    bench = load_bench("sim-clean", {"waveform": waveform})
    return bench.waveform_class(
        bench.waveform_settings, averager(protocol, size).slots
    ).round_samples


@cache
def harm(case: Case, waveform: str, protocol: str, size: Size) -> Harm | None:
    """None if any computation gave no estimate.

    Both protocols get the same profile, values and air time.
    """
    found = calibrated(case)
    if found is None or calibration_fault(found):
        return None
    keys = {
        f"bench.{key}": value for key, value in {**case.overrides, "waveform": waveform}.items()
    }
    repeats = (
        size.repeats
        * round_samples(waveform, "robust", size)
        // round_samples(waveform, protocol, size)
    )
    values = np.random.default_rng(size.values).uniform(
        -1, 1, (len(size.listeners), 4, size.values)
    )
    try:
        with otac.open_air(
            case.preset, found.profile, overrides={**keys, "protocol": protocol}
        ) as air:
            results = [
                air.compute(rows, listener=listener, repeats=repeats, value_range=(-1, 1))
                for rows, listener in zip(values, size.listeners, strict=True)
            ]
    except otac.RunError:
        return None
    errors = np.array([each.estimate - each.truth for each in results])
    lost = np.mean([sum(each.lost_by_reason.values()) / each.repeats for each in results])
    return Harm.of(
        errors,
        np.array([each.scatter for each in results]),
        lost,
        averager(protocol, size).reference_slots,
    )


def fault(case: Case, waveform: str) -> str | None:
    """The first thing that is broken with the robust protocol, or None if everything was measured
    and is sound.
    """
    if reason := calibration_fault(calibrated(case)):
        return reason
    for size in SIZES:
        found = harm(case, waveform, "robust", size)
        if reason := "nothing heard" if found is None else found.fault(size):
            return f"{reason} at {size.values} values"
    return None


def first_case(impairment: str) -> Case:
    """The level of `sim-impaired`, or else of `sim-harsh`."""
    return Case(
        "sim-clean", impairment, (flatten(harsh_air()) | flatten(impaired_air()))[impairment]
    )


def limit(impairment: str, waveform: str) -> list[str]:
    """The last level up to which all held, and the first that broke.

    Every level on the way is tried.
    """
    held = ""
    for level in (first_case(impairment).level, *LADDERS[impairment]):
        if reason := fault(Case("sim-clean", impairment, level), waveform):
            return [held, f"{level:g}: {reason}"]
        held = f"{level:g}"
    return [held, "not reached"]


def cost_rows(cases: dict[str, Case], waveform: str) -> Iterator[list[str]]:
    by_size = ("MSE", "bias", "lost", "`paper` MSE", "`paper` bias")
    yield [
        "Impairment",
        "Level",
        *(f"{size.values}: {name}" for size in SIZES for name in by_size),
        "Verdict",
    ]
    yield ["---", *["---:"] * (1 + len(SIZES) * len(by_size)), "---"]
    for label, case in cases.items():
        row = [label, f"{case.level:g}" if case.impairment else ""]
        for size in SIZES:
            for protocol, width in (("robust", 3), ("paper", 2)):
                found = harm(case, waveform, protocol, size)
                row += (["fails", "", ""] if found is None else found.cells())[:width]
        yield [*row, fault(case, waveform) or "holds"]


def limit_rows(cases: dict[str, Case]) -> Iterator[list[str]]:
    sides = (f"`{waveform}` {side}" for waveform in WAVEFORMS for side in ("holds to", "breaks at"))
    yield ["Impairment", "Calibration's findings at its level above", *sides]
    yield ["---", "---", *["---:", "---"] * len(WAVEFORMS)]
    for label, case in cases.items():
        limits = (
            limit(case.impairment, each) if case.impairment else ["", ""] for each in WAVEFORMS
        )
        yield [label, findings(calibrated(case)), *(cell for pair in limits for cell in pair)]


def lines(impairments: Sequence[str]) -> Iterator[str]:
    """The tables in Markdown. With no `impairments`, all of them and the presets."""
    cases = {f"`{name}`": first_case(name) for name in impairments or LADDERS}
    if not impairments:
        cases = {"none (`sim-clean`)": Case("sim-clean"), **cases}
        cases |= {f"`{preset}`": Case(preset) for preset in ("sim-impaired", "sim-harsh")}
    unit = "at 8 and at 650 values: MSE in dB, RMS bias, and repeats lost in %"
    tables = {f"`{each}`, {unit}:": cost_rows(cases, each) for each in WAVEFORMS}
    for title, rows in {**tables, "Where the robust protocol breaks:": limit_rows(cases)}.items():
        yield f"{title}\n\n"
        yield from (re.sub(r"(?<= )-(?=\d)", "−", f"| {' | '.join(row)} |\n") for row in rows)
        yield "\n"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "impairments", nargs="*", metavar="IMPAIRMENT", help=f"any of: {', '.join(LADDERS)}"
    )
    parser.add_argument("--write", action="store_true", help="replace the tables in the docs")
    arguments = parser.parse_args()
    if unknown := set(arguments.impairments) - set(LADDERS):
        parser.error(f"unknown impairment: {', '.join(sorted(unknown))}")
    if arguments.write and arguments.impairments:
        parser.error("--write renews the whole of the tables: name no impairment")
    if arguments.write and not {BEGIN, END} <= set(
        PAGE.read_text(encoding="utf-8").splitlines(keepends=True)
    ):
        parser.error(f"{PAGE} needs the lines {BEGIN.strip()} and {END.strip()}")

    logging.disable(logging.WARNING)
    written = []
    for line in lines(arguments.impairments):
        written.append(line)
        print(line, end="", flush=True)
    if arguments.write:
        text = PAGE.read_text(encoding="utf-8")
        replace_text(
            PAGE, "".join([text[: text.index(BEGIN)], BEGIN, *written, text[text.index(END) :]])
        )


if __name__ == "__main__":
    main()
