"""The multiple-access channel, put together from GNU Radio's own blocks."""

import math
from typing import Any

import numpy as np
from gnuradio import analog, blocks, gr
from gnuradio.filter import fir_filter_ccf

from sdr_otac.grc.blocks.parameters import count, number, numbers
from sdr_otac.support.streams import Streams

MAX_PORTS = 32
MAX_DELAY_SAMPLES = 1000


class Channel(gr.hier_block2):
    """Each output is a weighted sum of all inputs, plus noise of its own.

        y_l[n] = Σ_k √g[l, k] · exp(jθ[l, k]) · u_k[n − d_k] + w_l[n]
        u_k[n] = x_k[n] · exp(j2π·f_k·n / rate_hz)

    The phases θ are drawn once, from `seed`. The outputs carry the tags of input 0.

    Args:
        gains: Power gains: one for all links, one for each sender, or `gains[listener][sender]`.
        noise_dbfs: The power of each listener's white noise.
        offsets_hz: The senders' carrier offsets.
        delays_samples: How late each sender is. Tags are not delayed, as a listener's clock would
            not be.
    """

    def __init__(
        self,
        senders: int = 3,
        listeners: int = 1,
        gains: Any = 1.0,
        noise_dbfs: float = -50.0,
        offsets_hz: Any = 0.0,
        delays_samples: Any = 0,
        rate_hz: float = 1e6,
        seed: int = 0,
    ) -> None:
        senders = count("senders", senders, 1, MAX_PORTS)
        listeners = count("listeners", listeners, 1, MAX_PORTS)
        size = gr.sizeof_gr_complex
        inputs = gr.io_signature(senders, senders, size)
        outputs = gr.io_signature(listeners, listeners, size)
        super().__init__("otac_channel", inputs, outputs)
        self._shape = (listeners, senders)
        self._rate_hz = number("rate_hz", rate_hz, 1, 1e9)
        streams = Streams(count("seed", seed, 0))
        self._phases = np.exp(2j * np.pi * streams.generator("phases").random(self._shape))

        self._matrix = blocks.multiply_matrix_cc(self._phases.tolist(), gr.TPP_ALL_TO_ALL)
        self._rotators = [blocks.rotator_cc(0.0) for _ in range(senders)]
        delays = numbers("delays_samples", delays_samples, (senders,)).tolist()
        for sender, delay in enumerate(delays):
            path = [self._rotators[sender]]
            if delay:
                zeros = [0.0] * count("A delay", delay, 0, MAX_DELAY_SAMPLES)
                path.append(fir_filter_ccf(1, [*zeros, 1.0]))
            if sender:
                path.append(blocks.tag_gate(size))
            self.connect((self, sender), *path, (self._matrix, sender))

        # A seed of 0 would mean the time of day.
        seeds = [streams.key("noise", listener) % 2**30 + 1 for listener in range(listeners)]
        self._noises = [analog.noise_source_c(analog.GR_GAUSSIAN, 0.0, each) for each in seeds]
        for listener, noise in enumerate(self._noises):
            adder = blocks.add_cc()
            self.connect((self._matrix, listener), adder, (self, listener))
            self.connect(noise, (adder, 1))
        self.set_gains(gains)
        self.set_noise_dbfs(noise_dbfs)
        self.set_offsets_hz(offsets_hz)

    def set_gains(self, gains: Any) -> None:
        amplitudes = np.sqrt(numbers("gains", gains, self._shape, 0, 1e6))
        self._matrix.set_A((amplitudes * self._phases).tolist())

    def set_noise_dbfs(self, noise_dbfs: float) -> None:
        amplitude = 10 ** (number("noise_dbfs", noise_dbfs, -300, 60) / 20)
        for noise in self._noises:
            noise.set_amplitude(amplitude)

    def set_offsets_hz(self, offsets_hz: Any) -> None:
        most_hz = self._rate_hz / 2
        offsets = numbers("offsets_hz", offsets_hz, self._shape[1:], -most_hz, most_hz)
        for rotator, offset_hz in zip(self._rotators, offsets.tolist(), strict=True):
            rotator.set_phase_inc(2 * math.pi * offset_hz / self._rate_hz)
