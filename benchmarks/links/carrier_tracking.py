"""`solve` with `tones` at 2.4 GHz on `sim-impaired`, while the carriers drift apart by 6 ppm.

    python benchmarks/links/carrier_tracking.py [--ppm PPM] [--rounds N]

It runs with and without tracking. `--ppm 0 --rounds 20000` shows whether the common carrier wanders
by itself.
"""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

import sdr_otac
from calibration import calibrate_bench
from sdr_otac.bench.medium import open_medium
from sdr_otac.bench.profile import Profile
from sdr_otac.bench.settings import BenchSettings, load_bench
from sdr_otac.method.protocol.medium import Medium
from sdr_otac.support.streams import Streams

#: About how long a round of five simulated radios is on the air. The drift that results is
#: measured.
ROUND_S = 0.0195


class Outcome(NamedTuple):
    """`apart_ppm` is the oscillators' drift; `spread_hz` and `common_hz` the worst of the carriers
    in use.
    """

    lost: float
    nmse_db: float
    apart_ppm: float
    spread_hz: float
    common_hz: float


def measure(
    bench: BenchSettings, profile: Profile | None, rounds: int, ppm: float, *, track: bool
) -> Outcome:
    keys = {
        "air.carrier_drift_ppm_per_s": ppm / (2 * rounds * ROUND_S),
        "tones.track_carrier": track,
    }
    bench = load_bench(bench, keys)
    profile = profile and profile.model_copy(update={"air": bench.air})
    errors_ppm = []
    carriers_hz = []

    @contextmanager
    def medium(run_index: int, streams: Streams) -> Iterator[Medium]:
        with open_medium(bench, profile, streams=streams) as opened:
            exchange = opened.exchange
            radios = [worker.radio for worker in opened.pool.workers]

            def observed(frame):
                heard = exchange(frame)
                errors_ppm.append(
                    [
                        each.port.carrier_error_ppm() - each.tuning.carrier_trim_ppm
                        for each in radios
                    ]
                )
                shifts_hz = np.array([modem.shift for modem in opened.modems]) * bench.rate_hz
                carriers_hz.append(np.array(errors_ppm[-1]) * 1e-6 * bench.frequency_hz + shifts_hz)
                return heard

            opened.exchange = observed
            yield opened

    keys = {"iterations": rounds, "protocol": "robust", "agents": len(bench.radios)}
    summary = sdr_otac.run("solve", overrides=keys, medium=medium).summary
    common_hz = (
        np.mean(carriers_hz, axis=1) - np.mean(errors_ppm, axis=1) * 1e-6 * bench.frequency_hz
    )
    return Outcome(
        summary["lost_rounds"] / summary["listens"],
        summary["nmse_db"],
        np.ptp(errors_ppm[-1]),
        np.ptp(carriers_hz, axis=1).max(),
        np.abs(common_hz).max(),
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rounds", type=int, default=1000)
    parser.add_argument("--ppm", type=float, default=6.0)
    options = parser.parse_args()
    bench = load_bench("sim-impaired", {"frequency_hz": 2.4e9})
    profile = calibrate_bench(bench).profile
    print(
        "| Tracking | Lost | NMSE (dB) | Drift (ppm) | Widest spread (Hz) | Furthest from the "
        "oscillators' mean (Hz) |"
    )
    print("| --- " * 6 + "|")
    for track in (True, False) if options.ppm else (True,):
        lost, nmse_db, apart_ppm, spread_hz, common_hz = measure(
            bench, profile, options.rounds, options.ppm, track=track
        )
        print(
            f"| {track} | {lost:.1%} | {nmse_db:.1f} | {apart_ppm:.1f} | {spread_hz:.0f} | "
            f"{common_hz:.0f} |"
        )


if __name__ == "__main__":
    main()
