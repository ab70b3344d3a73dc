"""How fast Frame Synchroniser and Energy Decoder take samples in the GNU Radio runtime.

    python benchmarks/speed/gnuradio_listener.py

The stream is noisy frames of the `solve` experiment, back to back: a new round in each, or one
frame held as the Pluto sender holds it. Each case must find every frame and decode it to the values
that were sent. It exits with status 1 under 5 MS/s.
"""

import argparse
import statistics
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pmt
from gnuradio import blocks, gr

from sdr_otac.grc import blocks as otac

TARGET_HZ = 5e6
ROUNDS = 32
VALUES = np.linspace(-0.9, 0.9, 8)
#: A name, the waveform, the periods of a tones frame, the stream's carrier offset, and the offset
#: that is searched.
CASES = [
    ("tones", "tones", 3, 0.0, 0.0),
    ("tones, offset search", "tones", 3, 20e3, 46e3),
    ("the same, held", "tones", 32, 20e3, 46e3),
    ("burst", "burst", 1, 20e3, 0.0),
]


def make_stream(link, periods, offset_hz):
    """One frame of each of `ROUNDS` rounds, with noise 20 dB below peak power."""
    rng = np.random.default_rng(0)
    code = link.make_code()
    waveform = link.waveform
    frames = [
        waveform.encode(code.encode(VALUES[None], index)[0], index, rng) for index in range(ROUNDS)
    ]
    stream = np.concatenate(
        [
            np.tile(each, periods) if waveform.cyclic else np.pad(each, waveform.margin_samples)
            for each in frames
        ]
    )
    # A whole number, so that the stream can be repeated.
    cycles = round(offset_hz / TARGET_HZ * len(stream))
    stream = stream * np.exp(2j * np.pi * cycles * np.arange(len(stream)) / len(stream))
    noise = rng.standard_normal((len(stream), 2)) @ [1, 1j] * np.sqrt(10 ** (-32 / 10) / 2)
    return (stream + noise).astype(np.complex64)


def timed(path, count, *chain):
    """The seconds, by the clock and of the processor, that `count` samples take through `chain`."""
    graph = gr.top_block()
    head = blocks.head(gr.sizeof_gr_complex, count)
    head.set_min_output_buffer(0, 2**16)  # as a radio's source has
    graph.connect(blocks.file_source(gr.sizeof_gr_complex, str(path), True), head, *chain)
    store = blocks.message_debug()
    if isinstance(chain[-1], otac.Decoder):
        graph.msg_connect(chain[-1], "mean", store, "store")
    started = time.perf_counter(), time.process_time()
    graph.run()
    return time.perf_counter() - started[0], time.process_time() - started[1], store


def check(store, laps):
    messages = [store.get_message(index) for index in range(store.num_messages())]
    rounds = [pmt.to_python(pmt.car(message))["round"] for message in messages]
    frames = 1 + np.count_nonzero(np.diff(rounds))  # a tones frame may be found twice
    error = np.abs(
        np.mean([pmt.to_python(pmt.cdr(message)) for message in messages], axis=0) - VALUES
    ).max()
    if frames < laps * ROUNDS - 1 or error > 0.02:  # the last may be cut off
        sys.exit(f"Found {frames} of {laps * ROUNDS} frames, and their mean is off by {error:.3f}.")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--samples", type=float, default=2e7, help="samples in each trial")
    parser.add_argument("--trials", type=int, default=3)
    options = parser.parse_args()
    print(f"{'':22}{'MS/s':>8}{'× 5 MS/s':>10}{'MS/s a core':>13}{'× null sink':>13}")
    slowest = np.inf
    with TemporaryDirectory() as folder:
        for name, waveform, periods, offset_hz, search_hz in CASES:
            link = otac.Link("solve", waveform)
            path = Path(folder, "stream.cf32")
            stream = make_stream(link, periods, offset_hz)
            stream.tofile(path)
            laps = max(round(options.samples / len(stream)), 1)
            count = laps * len(stream)
            trials = []
            for _ in range(options.trials):
                synchroniser = otac.Synchroniser(link, rate_hz=TARGET_HZ, max_offset_hz=search_hz)
                *seconds, store = timed(
                    path, count, synchroniser, otac.Decoder(link, clipping=True)
                )
                check(store, laps)
                trials.append(
                    [*seconds, timed(path, count, blocks.null_sink(gr.sizeof_gr_complex))[0]]
                )
            wall_s, processor_s, bare_s = map(statistics.median, zip(*trials, strict=True))
            rate_hz = count / wall_s
            slowest = min(slowest, rate_hz)
            figures = (
                f"{rate_hz / 1e6:8.1f}{rate_hz / TARGET_HZ:10.1f}{count / processor_s / 1e6:13.1f}"
            )
            print(f"{name:22}{figures}{bare_s / wall_s:13.3f}", flush=True)
    sys.exit(int(slowest < TARGET_HZ))


if __name__ == "__main__":
    main()
