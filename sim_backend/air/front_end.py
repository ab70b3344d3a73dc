"""The chains of impairments between a radio's samples and its antenna."""

import numpy as np

from sdr_otac.support.arrays import Floats, Samples
from sdr_otac.support.compiled import kernel
from sim_backend.air import impairments
from sim_backend.air.settings import AirSettings
from sim_backend.air.truth import Hidden
from sim_backend.air.window import STRIP


class FrontEnd:
    """One radio's converters, mixers and amplifiers.

    An impairment that is off is a step that changes nothing.
    """

    def __init__(self, settings: AirSettings, hidden: Hidden) -> None:
        def phasor(level_db: float | None, name: str) -> complex:
            return 0j if level_db is None else impairments.phasor(level_db, hidden.phases_rad[name])

        self._steps = 0.0
        if settings.converter_bits is not None:
            self._steps = 2.0 ** (settings.converter_bits - 1)
        # It then loses `compression_db` at |x| = 1.
        self._strength = 10 ** (settings.compression_db / 5) - 1
        self._tx_image = phasor(settings.iq_image_dbc, "tx_image")
        self._leakage = phasor(settings.leakage_dbc, "leakage")
        self._rx_image = phasor(settings.iq_image_dbc, "rx_image")
        self._dc = phasor(settings.dc_dbfs, "dc")

    def transmit(self, samples: Samples, gain_db: float) -> Samples:
        """What leaves the antenna for these samples."""
        gain = impairments.amplitude(gain_db)
        return transmit_chain(
            samples, self._steps, self._tx_image, self._leakage, gain, self._strength
        )

    def receive(self, samples: Samples, gains: Floats) -> Samples:
        """What the host gets for whole strips at the antenna, with (strips,) amplitude gains."""
        return receive_chain(samples, gains, self._rx_image, self._dc, self._steps)


@kernel("c8[::1](c8[::1], f4, c8, c8, f4, f4)")
def transmit_chain(
    samples: Samples, steps: float, image: complex, leakage: complex, gain: float, strength: float
) -> Samples:
    """A transmitter, from samples to antenna. Q is `impairments.quantise`.

    x = Q(samples)                   the DAC, with `steps` to full scale, unless that is 0
    x = gain · (x + εx* + leakage)   IQ imbalance, where ε is `image`, and LO leakage
    y = x / (1 + strength·|x|⁴)^¼    a Rapp amplifier of smoothness 2
    """
    out = np.empty_like(samples)
    x = samples.view(np.float32)
    y = out.view(np.float32)
    one = np.float32(1)
    for n in range(len(samples)):
        i = x[2 * n]
        q = x[2 * n + 1]
        if steps:
            i = min(max(np.rint(i * steps), -steps), steps - one) * (one / steps)
            q = min(max(np.rint(q * steps), -steps), steps - one) * (one / steps)
        mixed_i = gain * (i + image.real * i + image.imag * q + leakage.real)
        mixed_q = gain * (q + image.imag * i - image.real * q + leakage.imag)
        power = mixed_i * mixed_i + mixed_q * mixed_q
        factor = one / np.sqrt(np.sqrt(one + strength * power * power)) if strength else one
        y[2 * n] = factor * mixed_i
        y[2 * n + 1] = factor * mixed_q
    return out


@kernel("c8[::1](c8[::1], f8[::1], c8, c8, f4)")
def receive_chain(
    samples: Samples, gains: Floats, image: complex, dc: complex, steps: float
) -> Samples:
    """A receiver, from antenna to samples. Q is `impairments.quantise`.

    x = gains[n // STRIP] · samples[n]
    x = x + εx* + dc                 IQ imbalance, where ε is `image`, and DC offset
    y = Q(x)                         the ADC, with `steps` to full scale, unless that is 0
    """
    out = np.empty_like(samples)
    x = samples.view(np.float32)
    y = out.view(np.float32)
    one = np.float32(1)
    for strip in range(len(gains)):
        gain = np.float32(gains[strip])
        first = np.uint64(2 * STRIP * strip)
        for n in range(STRIP):
            at = first + np.uint64(2 * n)
            i = gain * x[at]
            q = gain * x[at + np.uint64(1)]
            y[at] = i + image.real * i + image.imag * q + dc.real
            y[at + np.uint64(1)] = q + image.imag * i - image.real * q + dc.imag
    if steps:
        for part in range(len(y)):
            y[part] = min(max(np.rint(y[part] * steps), -steps), steps - one) * (one / steps)
    return out
