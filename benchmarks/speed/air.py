"""The simulated air: what each of its kernels gains over plain NumPy, and a soak of `sim-harsh`.

python benchmarks/speed/air.py                # the kernels
python benchmarks/speed/air.py --soak 100000  # rounds: memory, carrier drift and link power
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import psutil
from numpy.lib.stride_tricks import sliding_window_view

from sdr_otac.cli.console import print_table
from sdr_otac.support.streams import Streams
from sim_backend.air import impairments
from sim_backend.air.air import Air
from sim_backend.air.front_end import receive_chain, transmit_chain
from sim_backend.air.noise import noise
from sim_backend.air.presets import harsh_air
from sim_backend.air.propagation import TAPS, filter_bank, resample
from sim_backend.air.window import STRIP, mix_into

COUNT = 8192
#: About the air's time that a round of `tones` takes.
ROUND_S = 0.025


def kernels() -> dict[str, tuple[Callable[[], Any], Callable[[], Any]]]:
    """Each kernel, and the same work in NumPy, on one capture."""
    generator = Streams(0).generator()
    strips = COUNT // STRIP
    image = np.complex64(0.03j)
    gains = np.ones(strips)
    cycles = 0.1 * np.arange(strips + 1)
    times_s = np.arange(strips) * 32e-6
    segment = noise(np.full(strips + 2, 0.1), generator)
    bank = filter_bank(TAPS, 1.0)
    x = segment[:COUNT]
    out = np.zeros(COUNT, np.complex64)

    def plain_resample() -> Any:
        places = 1.3 + 1.00004 * (STRIP * np.arange(strips) + STRIP / 2) - STRIP / 2
        taps = bank[np.rint(places % 1 * (len(bank) - 1)).astype(int)].astype(np.complex64)
        runs = sliding_window_view(segment, STRIP + TAPS - 1)[places.astype(int)]
        return np.einsum("snk,sk->sn", sliding_window_view(runs, TAPS, axis=1), taps)

    def plain_mix() -> Any:
        angles = (
            2 * np.pi * np.interp(np.arange(COUNT) / STRIP, np.arange(strips + 1), cycles)
        ).astype(np.float32)
        return (
            out
            + gains.astype(np.float32).repeat(STRIP) * (np.cos(angles) + 1j * np.sin(angles)) * x
        )

    def plain_transmit() -> Any:
        y = impairments.quantise(x, 12)
        y = (y + image * y.conj() + 0.03) * 0.9
        return y * (1 / np.sqrt(np.sqrt(1 + 0.6 * (y.real**2 + y.imag**2) ** 2)))

    def plain_receive() -> Any:
        y = x * gains.astype(np.float32).repeat(STRIP)
        return impairments.quantise(y + image * y.conj() + 0.01, 12)

    return {
        "resample": (
            lambda: resample(segment, COUNT, np.array([1.3]), np.ones(1, "c8"), 1.00004, bank),
            plain_resample,
        ),
        "mix_into": (lambda: mix_into(out, x, gains.astype(complex), cycles), plain_mix),
        "box_muller": (
            lambda: noise(gains, generator),
            lambda: generator.standard_normal(2 * COUNT, np.float32),
        ),
        "transmit_chain": (lambda: transmit_chain(x, 2048, image, 0.03, 0.9, 0.6), plain_transmit),
        "receive_chain": (lambda: receive_chain(x, gains, image, 0.01, 2048), plain_receive),
        "drifting": (
            lambda: impairments.drifting(1.0, 0.5, times_s, 2.0, 0.3),
            lambda: np.exp((1.0 + 0.5 * np.sin(np.pi * times_s + 0.3)) * (np.log(10) / 20)),
        ),
    }


def compare_kernels() -> None:
    """All take turns, as in a round, so that none finds its code and data still in the cache."""
    cases = kernels()
    seconds = np.zeros((200, len(cases), 2))
    for repeat, case, side in np.ndindex(seconds.shape):
        work = list(cases.values())[case][side]
        start = time.perf_counter()
        work()
        seconds[repeat, case, side] = time.perf_counter() - start
    medians_us = 1e6 * np.median(seconds, axis=0)
    print_table(
        ["Kernel", "Kernel (µs)", "NumPy (µs)", "Times as fast"],
        [
            [name, f"{a:.1f}", f"{b:.1f}", f"{b / a:.1f}"]
            for name, (a, b) in zip(cases, medians_us, strict=True)
        ],
    )


def soak(rounds: int) -> None:
    """In each round one radio sends a short frame to one other, cyclic and timed in turn."""
    air = Air(harsh_air(), "abcde", 915e6, 1e6, Streams(0))
    frame = noise(np.full(32, 0.18), Streams(1).generator())
    for port in air.ports:
        port.tune(carrier_trim_ppm=port.hidden.carrier_ppm)
    rows = []
    for part in np.array_split(np.arange(rounds), 5):
        energy = 0.0
        for index in part:
            sender = air.ports[index % 5]
            listener = air.ports[(index + 1 + index // 5 % 4) % 5]
            if index // 20 % 2:
                sender.start_cyclic(frame)
            else:
                sender.send_at(frame, sender.now() + 1)
            energy += np.mean(np.abs(listener.receive_from(512, air.time_s + 1e-4)) ** 2)
            sender.stop()
            air.advance(ROUND_S)
        apart_ppm = np.ptp(
            [port.carrier_error_ppm() - port.hidden.carrier_ppm for port in air.ports]
        )
        memory_mib = psutil.Process().memory_info().rss / 2**20
        power_dbfs = 10 * np.log10(energy / len(part))
        rows.append(
            [
                f"{part[-1] + 1:,}",
                f"{air.time_s:.0f}",
                f"{memory_mib:.1f}",
                f"{apart_ppm:.2f}",
                f"{power_dbfs:.2f}",
            ]
        )
    print_table(
        ["Rounds", "Air's time (s)", "Memory (MiB)", "Drifted apart (ppm)", "Mean power (dBFS)"],
        rows,
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--soak", type=int, metavar="ROUNDS")
    rounds = parser.parse_args().soak
    if rounds is not None and rounds < 5:
        parser.error("--soak needs at least 5 rounds")
    soak(rounds) if rounds else compare_kernels()


if __name__ == "__main__":
    main()
