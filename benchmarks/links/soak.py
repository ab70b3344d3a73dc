"""A long computation on `sim-harsh` with faults injected: is the mean biased, and does memory grow?

    python benchmarks/links/soak.py  # 100,000 rounds of tones, in 9 minutes
    python benchmarks/links/soak.py --waveform burst --rounds 20000

The radios stay open throughout. Four of them send the same values again and again, in blocks that
take turns at evening out their links by the profile and by feedback. Radios drop out, frames are
cut short or start late with no flag to say so, and captures overflow. The exit status is 1 if any
check fails.
"""

import argparse
import gc
import logging
import sys
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple
from unittest.mock import patch

import numpy as np
import psutil
from scipy.special import stdtrit

import sdr_otac as otac
from calibration import calibrate_bench
from sdr_otac.bench.profile import Profile
from sdr_otac.cli.console import print_table
from sdr_otac.radios.base import Capture
from sim_backend.air import radio as sim
from sim_backend.air.air import Air

#: Senders differ in the first six columns. The last two are blind to their weights, and show any
#: other bias.
VALUES = np.array(
    [
        [0.9, -0.9, 0.7, -0.2, 0.0, 1.0, 0.8, -0.4],
        [-0.9, -0.9, 0.1, 0.9, 0.0, 0.6, 0.8, -0.4],
        [0.9, 0.9, -0.5, 0.4, 0.0, 0.9, 0.8, -0.4],
        [-0.9, 0.9, -0.8, 0.5, -1.0, 0.3, 0.8, -0.4],
    ]
)
#: The chance of each fault, for each frame that a radio sends or captures.
FAULTS = {"dropped": 0.001, "cut": 0.01, "late": 0.01, "overflow": 0.01}
#: The chance that a sound run fails one check of the bias.
FALSE_ALARM = 1e-3
#: A standard error that is too wide would hide a bias. One round may scatter by this much, and a
#: profile's weights may be this far from 1: it was measured over a few fades.
MOST_SCATTER_A_ROUND = 0.5
MOST_WEIGHT_ERROR = 0.4
MOST_GROWTH_MIB = 4.0
MOST_NEW_OBJECTS = 500


class FaultyRadio(sim.SimRadio):
    """A simulated radio that misbehaves at random, and counts what it did in `injected`."""

    def __init__(
        self, spec: Any, site: Any, faults: Mapping[str, float], injected: Counter[str]
    ) -> None:
        super().__init__(spec, Air.at(site).port(spec.name))
        self._faults = faults
        self._injected = injected
        self._rng = site.streams.generator("faults", spec.name)
        self._refusals = 0

    def _strikes(self, fault: str) -> bool:
        struck = bool(self._rng.random() < self._faults[fault])
        self._injected[fault] += struck
        return struck

    def _maybe_drop_out(self) -> None:
        if self._strikes("dropped"):
            self.close()
            self._refusals = self._rng.integers(4)
            raise otac.RadioError(f"Radio {self.name!r} was unplugged.")

    def _delay(self, most: int) -> int:
        """From one sample to `most`, with every order of magnitude as likely."""
        return round(most ** self._rng.random())

    def open(self) -> None:
        if self._refusals:
            self._refusals -= 1
            raise otac.RadioError(f"Radio {self.name!r} is still unplugged.")
        super().open()

    def start_cyclic(self, samples: np.ndarray) -> None:
        self._maybe_drop_out()
        super().start_cyclic(samples)
        air = self.port.air
        span = 2 * len(samples) + 500  # to the end of a capture
        if self._strikes("cut"):
            self.port.stop()
            self.port.send_from(np.resize(samples, self._rng.integers(1, span)), air.time_s)
        elif self._strikes("late"):
            self.port.stop()
            self.port.send_from(
                np.resize(samples, span), air.time_s + self._rng.integers(span) / air.rate_hz
            )

    def send_at(self, samples: np.ndarray, tick: int) -> None:
        self._maybe_drop_out()
        if self._strikes("cut"):
            samples = samples[: self._rng.integers(1, len(samples))]
        elif self._strikes("late"):
            tick += self._delay(len(samples))
        super().send_at(samples, tick)

    def capture(self, count: int) -> Capture:
        self._maybe_drop_out()
        return self._maybe_overflow(super().capture(count))

    def finish_capture(self) -> Capture:
        self._maybe_drop_out()
        return self._maybe_overflow(super().finish_capture())

    def _maybe_overflow(self, capture: Capture) -> Capture:
        if not self._strikes("overflow"):
            return capture
        return Capture(capture.samples[self._delay(len(capture.samples) + 1) :], otac.Loss.OVERFLOW)


@contextmanager
def injecting(faults: Mapping[str, float]) -> Iterator[Counter[str]]:
    """Simulated radios that are made inside have these faults.

    It gives the count of those that struck.
    """
    injected = Counter[str]()
    with patch.object(
        sim, "make_radio", lambda spec, site: FaultyRadio(spec, site, faults, injected)
    ):
        yield injected


class Check(NamedTuple):
    """The (columns,) mean errors over all blocks, their standard errors, and the most of those that
    chance allows.
    """

    name: str
    bias: np.ndarray
    standard_error: np.ndarray
    limit: float

    @classmethod
    def by_scatter(cls, name: str, errors: np.ndarray) -> "Check":
        """From (blocks, columns) errors.

        Blocks last far longer than a fade, so they count as independent.
        """
        blocks, columns = errors.shape
        limit = stdtrit(blocks - 1, 1 - FALSE_ALARM / columns / 2)
        return cls(name, errors.mean(axis=0), errors.std(axis=0, ddof=1) / np.sqrt(blocks), limit)

    @property
    def worst(self) -> float:
        return float(np.abs(self.bias / self.standard_error).max())

    @property
    def passed(self) -> bool:
        return self.worst <= self.limit


@dataclass
class Soak:
    """What a soak found.

    `memory` is (blocks, 2): the resident MiB and the live objects after each block.
    """

    checks: list[Check]
    weights: np.ndarray
    covered: dict[str, float]
    injected: Counter[str]
    lost: Counter[str]
    memory: np.ndarray
    rounds: int

    @property
    def growth(self) -> np.ndarray:
        """Of both kinds of memory, from the second fifth of the blocks to the last."""
        fifths = np.array_split(self.memory, 5)
        return np.median(fifths[-1], axis=0) - np.median(fifths[1], axis=0)

    @property
    def passed(self) -> bool:
        widest = max(check.standard_error.max() for check in self.checks[:2]) * np.sqrt(
            self.rounds / 2
        )
        if not (
            widest <= MOST_SCATTER_A_ROUND and np.abs(self.weights - 1).max() <= MOST_WEIGHT_ERROR
        ):
            return False
        return all(check.passed for check in self.checks) and all(
            self.growth <= (MOST_GROWTH_MIB, MOST_NEW_OBJECTS)
        )


def soak(
    profile: Profile,
    blocks: int,
    repeats: int,
    keys: Mapping[str, Any],
    faults: Mapping[str, float] = FAULTS,
) -> Soak:
    """So many blocks of each way of evening out, of so many repeats each."""
    modes = ("feedback", "profile")
    lost = Counter[str]()
    truth = VALUES.mean(axis=0)
    estimates, stated = np.zeros((2, len(modes), blocks, VALUES.shape[1]))
    weights = np.zeros((len(modes), blocks, len(VALUES)))
    memory = np.zeros((blocks, 2))
    with injecting(faults) as injected, otac.open_air("sim-harsh", profile, overrides=keys) as air:
        for block in range(blocks):
            for side, mode in enumerate(modes):
                result = air.compute(VALUES, repeats=repeats, even_out=mode)
                estimates[side, block] = result.estimate
                stated[side, block] = result.standard_error
                weights[side, block] = result.weights
                lost.update(result.lost_by_reason)
            gc.collect()
            memory[block] = psutil.Process().memory_info().rss / 2**20, len(gc.get_objects())
            if block % 5 == 4:
                so_far = Check.by_scatter("", estimates[0, : block + 1] - truth)
                print(
                    f"{block + 1} of {blocks} pairs of blocks: worst ratio {so_far.worst:.1f}",
                    file=sys.stderr,
                )
    errors = estimates - truth
    weighted = weights[1] @ VALUES / len(VALUES)
    checks = [
        Check.by_scatter("Feedback, against the mean", errors[0]),
        Check.by_scatter(
            "Profile, against the mean at the measured weights", estimates[1] - weighted
        ),
        # A profile's error is the same in every block, so more blocks do not shrink this standard
        # error.
        Check(
            "Profile, against the mean, by the stated error",
            errors[1].mean(axis=0),
            stated[1].mean(axis=0),
            1.96,
        ),
    ]
    covered = dict(zip(modes, (np.abs(errors) <= 1.96 * stated).mean(axis=(1, 2)), strict=True))
    return Soak(
        checks, weights[1].mean(axis=0), covered, injected, lost, memory, 2 * blocks * repeats
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rounds", type=int, default=100_000)
    parser.add_argument("--block", type=int, default=1000, help="the rounds of one computation")
    parser.add_argument("--waveform", default="tones")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if (blocks := options.rounds // (2 * options.block)) < 5:
        parser.error("--rounds must be at least ten times --block")

    logging.disable(logging.WARNING)
    profile = calibrate_bench("sim-harsh").profile
    began = time.process_time()
    found = soak(
        profile, blocks, options.block, {"bench.waveform": options.waveform, "seed": options.seed}
    )
    print(
        f"{2 * blocks * options.block:,} rounds of {options.waveform}, in "
        f"{time.process_time() - began:.0f} s of CPU"
    )
    print("Injected:", dict(found.injected), "\nLost:", dict(found.lost))
    rows = [
        [
            each.name,
            f"{np.abs(each.bias).max():.4f}",
            f"{each.standard_error.mean():.4f}",
            f"{each.worst:.2f}",
            f"{each.limit:.2f}",
        ]
        for each in found.checks
    ]
    print_table(["", "Largest bias", "Mean standard error", "Worst ratio", "Limit"], rows)
    for each in found.checks:
        print(
            f"{each.name}, by column, in standard errors:",
            np.round(each.bias / each.standard_error, 1),
        )
    print("Weights with the profile:", found.weights.round(3))
    print(
        "Within 1.96 stated standard errors:",
        ", ".join(f"{mode} {share:.1%}" for mode, share in found.covered.items()),
    )
    print(
        f"Memory: {found.memory[-1, 0]:.1f} MiB, grown by {found.growth[0]:+.1f} MiB and "
        f"{found.growth[1]:+.0f} objects"
    )
    print("Passed" if found.passed else "FAILED")
    sys.exit(not found.passed)


if __name__ == "__main__":
    main()
