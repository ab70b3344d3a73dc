"""Random numbers in bulk.

A round is mostly these, and NumPy's generators make them one at a time.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sdr_otac.support.arrays import Floats, Samples, State
from sdr_otac.support.compiled import accelerated_by
from sdr_otac.support.streams import Streams
from sim_backend.wmac import kernels
from sim_backend.wmac.kernels import LANES, Words

#: Uniform phases take this many values. Every moment of a lower order is that of the continuous
#: law.
PHASES = 4096
PHASORS: Samples = np.exp(2j * np.pi * np.arange(PHASES) / PHASES).astype(np.complex64)

#: A float32 product of up to this many uniform numbers stays in range, but for a chance below
#: 10⁻¹⁹.
_LONGEST_PRODUCT = 16


class Lanes:
    """Independent copies of NumPy's SFC64 generator, stepped together by vector instructions."""

    def __init__(self, streams: Streams, lanes: int = LANES) -> None:
        states = [
            np.random.SFC64(streams.key(lane)).state["state"]["state"] for lane in range(lanes)
        ]
        # The state starts on a 64-byte cache line, where vector instructions are a fifth faster.
        room = np.empty(4 * lanes + 8, np.uint64)
        start = -room.ctypes.data % 64 // 8
        self.state: Words = room[start : start + 4 * lanes].reshape(4, lanes)
        self.state[:] = np.array(states).T

    def words(self, count: int) -> Words:
        """(count, lanes) the next 64-bit outputs of each lane."""
        return _words(self.state, count)


class Draws:
    """The distributions that the channel needs, in float32."""

    def __init__(self, streams: Streams) -> None:
        self._lanes = Lanes(streams.child("lanes"))
        self.generator = streams.generator("rest")

    def gamma(self, shape: int, count: int) -> Floats:
        """(count,) Gamma draws of a whole shape and scale 1.

        For a small shape, each is minus the logarithm of a product of that many uniform numbers.
        """
        if shape > 2 * _LONGEST_PRODUCT:
            return self.generator.standard_gamma(shape, count).astype(np.float32)
        if shape > _LONGEST_PRODUCT:
            return self.gamma(_LONGEST_PRODUCT, count) + self.gamma(shape - _LONGEST_PRODUCT, count)
        logarithms = self.negative_gamma(shape, count)
        return np.negative(logarithms, out=logarithms)

    def negative_gamma(self, shape: int, count: int) -> Floats:
        """Minus `gamma`, which saves a pass for a caller that scales the draws anyway."""
        if shape > _LONGEST_PRODUCT:
            return -self.gamma(shape, count)
        products = _uniform_products(self._lanes.state, shape, count)
        return np.log(products, out=products)

    def phase_indices(self, count: int) -> NDArray[np.uint16]:
        """(count,) uniform 16-bit numbers. Their low bits pick from `PHASORS`."""
        words = self._lanes.words(math.ceil(count / (4 * LANES)))  # a word holds four
        return words.ravel().view(np.uint16)[:count]

    def complex_normal(self, count: int) -> Samples:
        """(count,) circular Gaussian draws of power 1."""
        return _polar(self.gamma(1, count), self.phase_indices(count), PHASORS)

    def state(self) -> State:
        return {"lanes": self._lanes.state, "generator": self.generator.bit_generator.state}

    def restore(self, state: State) -> None:
        self._lanes.state[:] = state["lanes"]
        self.generator.bit_generator.state = state["generator"]


@accelerated_by(kernels.words)
def _words(state: Words, count: int) -> Words:
    """(count, lanes) steps of SFC64, in place on its four words of state."""
    a, b, c, counter = state
    # NumPy shifts by an array faster than by a number.
    one, n3, n11, n24, n40 = np.array([1, 3, 11, 24, 40], np.uint64).repeat(len(a)).reshape(5, -1)
    words = np.empty((count, len(a)), np.uint64)
    for row in range(count):
        word = a + b + counter
        words[row] = word
        a = b ^ (b >> n11)
        b = c + (c << n3)
        c = ((c << n24) | (c >> n40)) + word
        counter = counter + one
    state[:] = a, b, c, counter
    return words


@accelerated_by(kernels.uniform_products)
def _uniform_products(state: Words, factors: int, count: int) -> Floats:
    """(count,) products of `factors` uniform numbers in (0, 1], each made from 32 bits."""
    lanes = state.shape[1]
    rows = math.ceil(count / (2 * lanes))
    halves = _words(state, factors * rows).view(np.int32)
    bits = halves.reshape(factors, 2 * lanes * rows)[:, :count]
    uniforms = np.abs(bits.astype(np.float32) + np.float32(0.5)) * np.float32(2.0**-31)
    return uniforms.prod(axis=0)


@accelerated_by(kernels.polar)
def _polar(power: Floats, phase: NDArray[np.uint16], phasors: Samples) -> Samples:
    """Complex numbers of these powers, with phases that the low bits of `phase` pick."""
    return (np.sqrt(power) * phasors[phase & (PHASES - 1)]).astype(np.complex64, copy=False)
