"""How long a node's steps take, and the shortest round that leaves time for them."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass
from functools import partial

import numpy as np

from sdr_otac.bench.schedule import Timetable, count_intervals, shortest_period_s
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.cli.checks.findings import Finding
from sdr_otac.radios.base import Radio
from sdr_otac.waveforms.base import Waveform
from sdr_otac.waveforms.modem import Modem

ROUNDS = "Rounds"
#: The clock error between two computers that is assumed unless it was measured. NTP on a LAN does
#: better.
NTP_ERROR_S = 0.005
#: A safe period leaves this much more time for each step than its slowest try took.
MARGIN = 1.5

_TRIES = 12
_LEAST_TRIES = 3
_SHORT_CAPTURE = 16


@dataclass(frozen=True)
class Latencies:
    """The seconds that a radio's steps take.

    Attributes:
        start_s: To start sending.
        capture_s: For a capture, beyond the time of its samples.
        stop_s: To fall silent.
    """

    start_s: float
    capture_s: float
    stop_s: float


def each_exchange(slots: int | Sequence[int]) -> list[int]:
    """The slots of each exchange of a round. One number stands for one exchange."""
    return [int(each) for each in np.atleast_1d(slots)]


def waveform_of(bench: BenchSettings, slots: int) -> Waveform:
    """The bench's waveform, for rounds of so many slots."""
    return bench.waveform_class(bench.waveform_settings, slots)


def measure_latencies(radio: Radio, bench: BenchSettings, slots: int) -> Latencies:
    """The slowest of up to 12 tries at each step of a frame. Nothing is sent."""
    waveform = waveform_of(bench, slots)
    tries: list[tuple[float, float, float]] = []
    samples_s = waveform.capture_samples / radio.tuning.rate_hz
    deadline = time.monotonic() + min(2.0, bench.timeout_s / 4)
    while len(tries) < _TRIES and (len(tries) < _LEAST_TRIES or time.monotonic() < deadline):
        short_s = _timed(partial(radio.capture, _SHORT_CAPTURE))
        full_s = _timed(partial(radio.capture, waveform.capture_samples))
        capture_s = max(short_s, full_s - samples_s)
        # A burst takes a look at the clock, and about as long to queue as a capture to fetch.
        if not waveform.cyclic:
            start_s = capture_s + _timed(radio.now)
            stop_s = short_s
        elif radio.capabilities.transmit:
            start_s, stop_s = radio.time_sending(waveform.frame_samples)
        else:
            start_s = 0.0
            stop_s = 0.0
        tries.append((start_s, capture_s, stop_s))
    return Latencies(*np.max(tries, axis=0).tolist())


def measure_computing(bench: BenchSettings, slots: int) -> float:
    """The seconds that this computer takes to make a frame or to read one, whichever is longer."""
    waveform = waveform_of(bench, slots)
    generator = np.random.default_rng(0)
    modem = Modem(waveform, generator)
    powers = generator.random(slots)
    repeated = np.resize(modem.frame(powers, 0), waveform.capture_samples)
    frame = np.roll(repeated, waveform.margin_samples)

    def read(round_index: int) -> None:
        modem.listen(round_index)
        modem.hear(frame)
        modem.finish()

    # A frame of another round takes longest, for it is also looked for off the carrier. The first
    # try compiles.
    steps: list[Callable[[], object]] = [
        partial(modem.frame, powers, 0),
        partial(read, 0),
        partial(read, 1),
    ]
    tries_s = [[_timed(step) for step in steps] for _ in range(5)]
    return float(np.median(tries_s, axis=0).max())


def describe_latencies(name: str, latencies: Latencies) -> Finding:
    """The latencies of the radio called `name`, in words."""
    start, capture, stop = (f"{1e3 * seconds:.1f} ms" for seconds in astuple(latencies))
    text = f"A capture takes up to {capture} longer than its samples."
    if latencies.start_s:
        text = f"Starting to send takes it up to {start}, and stopping {stop}. {text}"
    return Finding("ok", name, text)


def judge_period(
    bench: BenchSettings,
    slots: int | Sequence[int],
    latencies: Mapping[str, Latencies],
    compute_s: float,
    clock_error_s: float,
) -> Finding:
    """Name the shortest safe `round_period_s` for nodes, and compare the bench's with it."""
    waveforms = [waveform_of(bench, each) for each in each_exchange(slots)]
    radios = latencies.values()

    def period_s(margin: float) -> float:
        total_s = bench.step_time_s or 0.0
        for waveform, intervals in zip(waveforms, count_intervals(waveforms), strict=True):
            total_s += exchange_s(waveform, margin) * (intervals / waveform.parts)
        return total_s

    def exchange_s(waveform: Waveform, margin: float) -> float:
        return shortest_period_s(
            waveform,
            bench.rate_hz,
            start_s=margin * max(radio.start_s for radio in radios),
            capture_s=margin * max(radio.capture_s for radio in radios),
            stop_s=margin * max(radio.stop_s for radio in radios),
            compute_s=margin * compute_s,
            clock_error_s=clock_error_s,
        )

    safe_s = _rounded_up(period_s(MARGIN))
    clocks = f" and clocks up to {1e3 * clock_error_s:.1f} ms apart" if clock_error_s else ""
    listed = " + ".join(f"{waveform.slots:,}" for waveform in waveforms)
    text = (
        f"For nodes, the shortest safe round_period_s is {safe_s:g}, with {listed} slots{clocks}."
    )
    if bench.step_time_s is None:
        text += " Add step_time_s, and set that to the time of the problem's own step."
    else:
        text += f" That includes step_time_s = {bench.step_time_s:g}."
    if bench.round_period_s is None:
        default_s = Timetable(waveforms, bench.rate_hz, None, bench.step_time_s).period_s
        if default_s < safe_s:
            text += f" Set it, for the default is {default_s:g}."
        return Finding("ok", ROUNDS, text)
    if bench.round_period_s >= safe_s:
        return Finding("ok", ROUNDS, text)
    text += f" With the bench's {bench.round_period_s:g} they"
    if bench.round_period_s < period_s(1 / MARGIN):
        return Finding("problem", ROUNDS, f"{text} will miss rounds. Raise it.")
    return Finding("note", ROUNDS, f"{text} may miss rounds. Raise it.")


def _timed(step: Callable[[], object]) -> float:
    began = time.perf_counter()
    step()
    return time.perf_counter() - began


def _rounded_up(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.2g}")
