"""The bias of a mean from frames that are cut and delayed at random, unknown to the listener.

python benchmarks/links/cut_frames.py [--rounds 4000]
"""

import argparse
from typing import NamedTuple

import numpy as np

from sdr_otac.bench.medium import open_medium
from sdr_otac.bench.settings import load_bench
from sdr_otac.method.protocol.medium import Frame
from sdr_otac.method.protocol.paper import PaperCode
from sdr_otac.method.protocol.robust import RobustCode
from sdr_otac.support.streams import Streams
from sim_backend.air.radio import SimRadio

SENDERS = 3
#: The probability that a sender's frame is cut, and by default that it is delayed.
SPOILT = 0.3
#: The waveform, the protocol, the number of values, and the probability of a delay. Long vectors
#: take two frames.
CASES = [
    ("tones", "robust", 8, SPOILT),
    ("tones", "robust", 60, SPOILT),
    ("tones", "paper", 8, SPOILT),
    ("burst", "robust", 8, SPOILT),
    ("burst", "robust", 130, SPOILT),
    ("burst", "paper", 8, 0.0),
    ("burst", "paper", 8, SPOILT),
    ("burst", "paper", 260, SPOILT),
]


class Outcome(NamedTuple):
    """Over the coordinates, the RMS of the bias and of its standard error, and the largest ratio of
    the two.
    """

    lost: float
    bias: float
    standard_error: float
    worst_sigmas: float


def spoil(radio: SimRadio, draws: np.random.Generator, delayed: float) -> None:
    """A cut falls anywhere in a capture.

    Delays are spread evenly in their logarithm, from a sample to a capture.
    """
    port = radio.port
    send_at = radio.send_at

    def spoilt(samples: np.ndarray) -> tuple[np.ndarray, int]:
        delay = round(len(samples) ** draws.random()) * (draws.random() < delayed)
        return samples[
            : draws.integers(1, len(samples)) if draws.random() < SPOILT else None
        ], delay

    def start_cyclic(period: np.ndarray) -> None:
        # The capture begins after 100 samples.
        samples, delay = spoilt(np.resize(period, 2 * len(period) + 200))
        port.send_from(samples, port.air.time_s + delay / port.air.rate_hz)

    def send_late(frame: np.ndarray, tick: int) -> None:
        samples, delay = spoilt(frame)
        send_at(samples, tick + delay)

    radio.start_cyclic = start_cyclic
    radio.send_at = send_late


def measure(
    waveform: str, protocol: str, rounds: int, dimension: int = 8, delayed: float = SPOILT
) -> Outcome:
    """The links are equal and all senders are spoilt alike, so the truth is the plain mean."""
    bench = load_bench(
        "sim-clean", {"waveform": waveform, "sync": "shared", "air.link_spread_db": 0}
    )
    streams = Streams(0)
    draws = streams.generator("spoiling")
    values = draws.permutation(np.linspace(-0.8, 0.8, dimension)) + draws.uniform(
        -0.2, 0.2, (SENDERS, dimension)
    )
    code = (
        RobustCode(dimension, (-1, 1), streams)
        if protocol == "robust"
        else PaperCode(dimension, (-1, 1))
    )
    senders = np.arange(SENDERS)
    listener = np.array([SENDERS])
    errors = []
    weights = []
    with open_medium(bench, streams=streams) as medium:
        for radio in senders:
            spoil(medium.pool.workers[radio].radio, draws, delayed)
        # `air.noise_dbfs`.
        floor = np.array([medium.waveform_for(code.slots).noise_gain * 10 ** (-45 / 10)])
        for index in range(rounds):
            heard = medium.exchange(Frame(index, senders, listener, code.encode(values, index), 1))
            if not heard.lost:
                estimate = code.decode(heard.energies, index, floor)
                errors.append(estimate.weighted_sum[0] - estimate.weight[0] * values.mean(axis=0))
                weights.append(estimate.weight[0, 0])
    scaled = np.array(errors) / np.mean(weights)  # their mean is Σv/Σv′ less the truth
    bias = scaled.mean(axis=0)
    standard_error = scaled.std(axis=0, ddof=1) / np.sqrt(len(scaled))
    rms = (float(np.sqrt(np.mean(each**2))) for each in (bias, standard_error))
    return Outcome(1 - len(scaled) / rounds, *rms, float(np.abs(bias / standard_error).max()))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rounds", type=int, default=4000)
    rounds = parser.parse_args().rounds
    print(
        "| Waveform | Protocol | Values | Frames | Lost | RMS bias | Standard error | Worst "
        "value (σ) |"
    )
    print("| --- " * 8 + "|")
    for waveform, protocol, dimension, delayed in CASES:
        lost, bias, error, worst = measure(
            waveform, protocol, rounds // (1 if dimension == 8 else 4), dimension, delayed
        )
        case = f"{waveform} | {protocol} | {dimension} | {'cut and delayed' if delayed else 'cut'}"
        print(f"| {case} | {lost:.0%} | {bias:.4f} | {error:.4f} | {worst:.1f} |", flush=True)


if __name__ == "__main__":
    main()
