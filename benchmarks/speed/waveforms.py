"""How many times faster than real time one radio's frames are made and read.

    python benchmarks/speed/waveforms.py

Real time is the shortest that a round can take on the air at 1 MS/s: a listener's two periods for
`tones`, and the frame for `burst`. A radio either sends or listens in a round, but is charged for
both here. Times are those of the processor, so other programs disturb them little.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np

from sdr_otac.waveforms.base import Waveform
from sdr_otac.waveforms.choice import make_waveform
from sdr_otac.waveforms.modem import Modem
from sdr_otac.waveforms.search import FrameSearch
from sdr_otac.waveforms.settings import BurstSettings, TonesSettings

RATE_HZ = 1e6
PEAK_POWER = 10 ** (-TonesSettings().backoff_db / 10)
#: The slots of the robust code for `solve`, and the most that one frame of either waveform holds.
SLOTS = (18, 74)
#: What a GNU Radio block is typically handed at a time.
PIECE_SAMPLES = 4096


def median_seconds(work: Callable[[], object], budget_s: float = 1.0) -> float:
    work()
    times = []
    end = time.thread_time() + budget_s
    while (start := time.thread_time()) < end or len(times) < 3:
        work()
        times.append(time.thread_time() - start)
    return float(np.median(times))


def least_snr_db(waveform: Waveform) -> int:
    """The lowest SNR, in whole dB over the whole band at peak power, at which 95 of 100 frames are
    found.
    """
    rng = np.random.default_rng(0)

    def found(tag: int, snr_db: int) -> bool:
        frame = waveform.encode(rng.random(waveform.slots), tag, rng)
        capture = np.tile(frame, 2) if waveform.cyclic else np.pad(frame, waveform.margin_samples)
        size = (PEAK_POWER * 10 ** (-snr_db / 10) / 2) ** 0.5
        noise = size * rng.standard_normal(2 * len(capture), np.float32).view(np.complex64)
        return waveform.decode(capture + noise, tag).loss is None

    return next(
        snr_db for snr_db in range(-10, 20) if sum(found(tag, snr_db) for tag in range(100)) >= 95
    )


def measure(waveform: Waveform) -> list[str]:
    rng = np.random.default_rng(0)
    modem = Modem(waveform)
    powers = rng.random(waveform.slots)

    def noisy(samples: np.ndarray) -> np.ndarray:
        return samples + 0.02 * rng.standard_normal(2 * len(samples), np.float32).view(np.complex64)

    frames = [
        np.tile(waveform.encode(powers, tag, rng), 3 if waveform.cyclic else 1) for tag in range(40)
    ]
    capture = noisy(np.pad(frames[0], waveform.margin_samples)[: waveform.capture_samples])
    stream = noisy(np.concatenate([np.pad(frame, (0, 500)) for frame in frames]))

    def listen() -> None:  # all that a bench does with a capture
        modem.listen(0)
        modem.hear(capture)
        if modem.finish().loss:
            raise SystemExit("The frame was not read.")

    def search() -> None:
        finder = FrameSearch(waveform)
        pieces = (
            stream[first : first + PIECE_SAMPLES] for first in range(0, len(stream), PIECE_SAMPLES)
        )
        found = [frame for piece in pieces for frame in finder.push(piece)] + finder.flush()
        if sum(not frame.repeat for frame in found) != len(frames):
            raise SystemExit("The search missed a frame.")

    encode_s = median_seconds(lambda: waveform.encode(powers, 0, rng))
    decode_s = median_seconds(listen)
    air_s = waveform.round_samples / RATE_HZ
    return [
        f"`{waveform.name}`",
        str(waveform.slots),
        f"{air_s * 1e3:.1f} ms",
        f"{encode_s * 1e6:.0f} µs",
        f"{decode_s * 1e6:.0f} µs",
        f"{air_s / (encode_s + decode_s):.0f}×",
        f"{len(stream) / median_seconds(search) / 1e6:.0f} MS/s",
        f"{least_snr_db(waveform)} dB",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.parse_args()
    header = [
        "Waveform",
        "Slots",
        "On the air",
        "Encode",
        "Decode",
        "Real time",
        "Stream search",
        "Found down to",
    ]
    rows = [
        measure(make_waveform(kind(), slots))
        for kind in (TonesSettings, BurstSettings)
        for slots in SLOTS
    ]
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")


if __name__ == "__main__":
    main()
