"""Random numbers in bulk. A round is mostly these, and NumPy's generators make them one at a time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdr_otac.arrays import Floats, Samples, State
from sdr_otac.compiled import kernel
from sdr_otac.streams import Streams

Words = NDArray[np.uint64]

#: Uniform phases take this many values. Every moment of a lower order is that of the continuous law.
PHASES = 4096
PHASORS: Samples = np.exp(2j * np.pi * np.arange(PHASES) / PHASES).astype(np.complex64)

_LANES = 64
#: A float32 product of up to this many uniform numbers stays in range, but for a chance below 10⁻¹⁹.
_LONGEST_PRODUCT = 16


class Lanes:
    """Independent copies of NumPy's SFC64 generator, stepped side by side with vector instructions."""

    def __init__(self, streams: Streams, lanes: int = _LANES) -> None:
        states = [np.random.SFC64(streams.key(lane)).state["state"]["state"] for lane in range(lanes)]
        self.state: Words = np.array(states).T.copy()

    def words(self, count: int) -> Words:
        """(count, lanes) the next 64-bit outputs of each lane."""
        return _words(self.state, count)


class Draws:
    """The distributions that the channel needs, in float32."""

    def __init__(self, streams: Streams) -> None:
        self._lanes, self.generator = Lanes(streams.child("lanes")), streams.generator("rest")

    def gamma(self, shape: int, count: int) -> Floats:
        """(count,) Gamma draws of a whole shape and scale 1, each minus the logarithm of a product of uniforms."""
        if shape > 2 * _LONGEST_PRODUCT:
            return self.generator.standard_gamma(shape, count).astype(np.float32)
        if shape > _LONGEST_PRODUCT:
            return self.gamma(_LONGEST_PRODUCT, count) + self.gamma(shape - _LONGEST_PRODUCT, count)
        products = _uniform_products(self._lanes.state, shape, count)
        return np.negative(np.log(products, out=products), out=products)

    def phase_indices(self, count: int) -> NDArray[np.uint16]:
        """(count,) uniform 16-bit numbers. Their low bits pick from `PHASORS`."""
        return self._lanes.words(-(-count // (4 * _LANES))).ravel().view(np.uint16)[:count]

    def complex_normal(self, count: int) -> Samples:
        """(count,) circular Gaussian draws of power 1."""
        return _polar(self.gamma(1, count), self.phase_indices(count), PHASORS)

    def state(self) -> State:
        return {"lanes": self._lanes.state, "generator": self.generator.bit_generator.state}

    def restore(self, state: State) -> None:
        self._lanes.state, self.generator.bit_generator.state = state["lanes"], state["generator"]


@kernel("u8[:,::1](u8[:,::1], i8)")
def _words(state: Words, count: int) -> Words:
    a, b, c, counter = state[0], state[1], state[2], state[3]
    words = np.empty((count, len(a)), np.uint64)
    for row in range(count):
        out = words[row]
        for lane in range(len(a)):
            old_b, old_c = b[lane], c[lane]
            out[lane] = word = a[lane] + old_b + counter[lane]
            counter[lane] += np.uint64(1)
            a[lane] = old_b ^ (old_b >> np.uint64(11))
            b[lane] = old_c + (old_c << np.uint64(3))
            c[lane] = ((old_c << np.uint64(24)) | (old_c >> np.uint64(40))) + word
    return words


@kernel("f4[::1](u8[:,::1], i8, i8)")
def _uniform_products(state: Words, factors: int, count: int) -> Floats:
    products = np.ones(count, np.float32)
    rows = -(-count // (2 * state.shape[1]))
    for _ in range(factors):
        bits: Any = _words(state, rows).ravel().view(np.int32)
        for index in range(count):
            products[index] *= abs(np.float32(bits[index]) + np.float32(0.5)) * np.float32(2.0**-31)
    return products


@kernel("c8[::1](f4[::1], u2[::1], c8[::1])")
def _polar(power: Floats, phase: NDArray[np.uint16], phasors: Samples) -> Samples:
    amplitude = np.sqrt(power)
    values = np.empty(len(power), np.complex64)
    for index in range(len(power)):
        phasor = phasors[phase[index] & (PHASES - 1)]
        values[index] = complex(amplitude[index] * phasor.real, amplitude[index] * phasor.imag)
    return values
