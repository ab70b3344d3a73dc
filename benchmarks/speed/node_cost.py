"""What one node costs in a network of 5 and of 50 radios: `solve` with `tones`, by the real clock.

    python benchmarks/speed/node_cost.py [--period 0.02] [--rounds 500]

Its radio is ideal. It has no latency, and plays the other nodes' frames, whose making is not
counted.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import sdr_otac
from sdr_otac.bench.round_clock import RoundClock
from sdr_otac.bench.schedule import shortest_period_s
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.experiments.assembly import run_streams
from sdr_otac.method.protocol.robust import RobustCode
from sdr_otac.nodes.folder import read_settings, run_digest
from sdr_otac.radios.base import Capabilities, Capture, Radio, Tuning
from sdr_otac.support.arrays import Samples
from sdr_otac.waveforms.tones import Tones, TonesSettings

RATE_HZ = 1e6
STREAMS = run_streams(sdr_otac.load_experiment("solve"), 0)
CODE = RobustCode(8, (-1, 1), STREAMS.child("code"))
WAVEFORM = Tones(TonesSettings(), CODE.slots)


class IdealRadio(Radio):
    capabilities = Capabilities(True, False, True, (0, 0), (0, 0), blocking=False)
    tuning = Tuning(915e6, RATE_HZ, 0, 0)

    def __init__(self, clock: Any, period_s: float, folder: Path) -> None:
        super().__init__("r0", 0)
        self._clock = clock
        self._draws = np.random.default_rng(0)
        self.cpu_s = 0.0
        self._period_s = period_s
        self._folder = folder

    def start(self) -> float:
        start_s = self._clock.time() + 0.2
        run = run_digest(read_settings(self._folder))  # which the tags of a run's frames depend on
        self.rounds = RoundClock(start_s, self._period_s, STREAMS.child("channel"), run=run)
        return start_s

    def capture(self, count: int) -> Capture:
        began_s = self._clock.time()
        cpu_s = time.thread_time()
        index = max(self.rounds.round_at(began_s), 0)
        frame = WAVEFORM.encode(
            CODE.encode(np.zeros((1, 8)), index)[0], self.rounds.tag(index), self._draws
        )
        samples = 0.1 * np.resize(frame, count) + 1e-3 * self._draws.standard_normal(
            2 * count, "f"
        ).view("F")
        self.cpu_s += time.thread_time() - cpu_s
        self._clock.sleep(max(began_s + count / RATE_HZ - self._clock.time(), 0))
        return Capture(samples)

    def start_cyclic(self, samples: Samples) -> None: ...
    def open(self) -> None: ...
    def close(self) -> None: ...
    def silence(self) -> None: ...
    def set_carrier_trim(self, error_ppm: float) -> None: ...
    def _apply_gains(self, tx_gain_db: float | None, rx_gain_db: float | None) -> None: ...


def run(
    radios: int,
    rounds: int,
    period_s: float,
    clock: Any,
    progress: Callable[[int, IdealRadio], None],
) -> dict:
    """The node's summary. `progress` is told the rounds done."""
    specs = [{"name": f"r{k}", "driver": "sim", "max_tx_gain_db": 0} for k in range(radios)]
    bench = BenchSettings(frequency_hz=915e6, round_period_s=period_s, radios=specs)
    with tempfile.TemporaryDirectory() as folder:
        radio = IdealRadio(clock, period_s, Path(folder))
        return sdr_otac.run_node(
            "solve",
            bench=bench,
            radio="r0",
            start=radio.start,
            out=folder,
            clock=clock,
            overrides={"iterations": rounds},
            driver=lambda spec, site: radio,
            progress=lambda done, total: progress(done, radio),
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--period", type=float, default=0.02, help="seconds")
    parser.add_argument("--rounds", type=int, default=500)
    options = parser.parse_args()
    total_s = options.rounds * options.period
    spent = []
    print(
        "| Radios | Rounds a second | Missed | CPU a round (ms) | Against 5 radios "
        "| Transmitter on | Frames captured | Most rounds a second |"
    )
    print("| --- " * 8 + "|")
    for radios in (5, 50):
        marks: list[float] = []

        def mark(done: int, radio: IdealRadio, marks: list[float] = marks) -> None:
            marks.append(time.process_time() - radio.cpu_s)

        node = run(radios, options.rounds, options.period, time, mark)
        missed = (
            node["skipped_rounds"] + node["frames_unsent"] + node["lost_by_reason"].get("late", 0)
        )
        spent.append(cpu_s := (marks[-1] - marks[0]) / (len(marks) - 1))
        latencies = {"start_s": 0, "capture_s": 0, "stop_s": 0, "clock_error_s": 0}
        cells = (
            f"{radios} | {(options.rounds - missed) / total_s:.1f} | {missed} | {1e3 * cpu_s:.2f}",
            f"{cpu_s / spent[0]:.2f} | {node['on_air_s'] / total_s:.0%}",
            f"{WAVEFORM.capture_samples / RATE_HZ / options.period:.0%}",
            f"{1 / shortest_period_s(WAVEFORM, RATE_HZ, compute_s=cpu_s, **latencies):.0f}",
        )
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
