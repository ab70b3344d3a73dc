"""The paper's code: a value is the power of a slot, read against a reference slot at full power."""

import numpy as np

from sdr_otac.arrays import Floats
from sdr_otac.compiled import kernel, plain
from sdr_otac.errors import InputError
from sdr_otac.protocol.code import Estimate


class PaperCode:
    """Power (λ − lo)/Δ; estimates v′ = E_ref − n and v = Δ·(E − n) + lo·v′, never clipped.

    With a shared reference a frame is M data slots and then the reference. Otherwise each data slot is followed by its
    own.

    >>> code = PaperCode(dimension=2, value_range=(-1, 1))
    >>> powers = code.encode(np.array([[0.5, -1.0], [0.0, 0.5]]), round_index=0)
    >>> heard = powers.sum(axis=0, keepdims=True) + 3  # two links of gain 1, and noise of power 3
    >>> code.decode(heard, 0, noise_power=np.array([3.0])).weighted_sum.tolist()
    [[0.5, -0.5]]
    """

    needs_noise_power = True
    gauge_power = 0.0

    def __init__(self, dimension: int, value_range: tuple[float, float], *, shared_reference: bool = True) -> None:
        self.slots = dimension + 1 if shared_reference else 2 * dimension
        self._dimension, self._shared = dimension, shared_reference
        self._low, self._span = value_range[0], value_range[1] - value_range[0]

    def as_sent(self, values: Floats) -> Floats:
        return values

    def encode(self, values: Floats, round_index: int) -> Floats:
        if values.shape[1:] != (self._dimension,):
            raise InputError(f"This code carries rows of {self._dimension} values, not shape {values.shape}.")
        return _encode(plain(values), self._low, self._span, self._shared)

    def decode(self, energies: Floats, round_index: int, noise_power: Floats | None = None) -> Estimate:
        if noise_power is None or energies.shape != (len(noise_power), self.slots):
            raise InputError(f"The paper's code needs {self.slots} slot energies and a noise power for each listener.")
        noise_power = plain(noise_power)
        sums, weight = _decode(plain(energies, np.float32), noise_power, self._low, self._span, self._shared)
        return Estimate(sums, weight, noise_power)


@kernel("f4[:,::1](f8[:,::1], f8, f8, b1)")
def _encode(values: Floats, low: float, span: float, shared: bool) -> Floats:
    senders, dimension = values.shape
    powers = np.empty((senders, dimension + 1 if shared else 2 * dimension), np.float32)
    scale = 1 / span
    for k in range(senders):
        for m in range(dimension):
            powers[k, m] = min(max((values[k, m] - low) * scale, 0.0), 1.0)
        if shared:
            powers[k, dimension] = 1
        else:
            for m in range(dimension - 1, -1, -1):
                powers[k, 2 * m], powers[k, 2 * m + 1] = powers[k, m], 1
    return powers


@kernel("UniTuple(f8[:,::1], 2)(f4[:,::1], f8[::1], f8, f8, b1)")
def _decode(energies: Floats, noise: Floats, low: float, span: float, shared: bool) -> tuple[Floats, Floats]:
    listeners, slots = energies.shape
    dimension = slots - 1 if shared else slots // 2
    sums, weight = np.empty((listeners, dimension)), np.empty((listeners, 1 if shared else dimension))
    for r in range(listeners):
        floor = noise[r]
        if shared:
            weight[r, 0] = reference = energies[r, dimension] - floor
            for m in range(dimension):
                sums[r, m] = span * (energies[r, m] - floor) + low * reference
        else:
            for m in range(dimension):
                weight[r, m] = reference = energies[r, 2 * m + 1] - floor
                sums[r, m] = span * (energies[r, 2 * m] - floor) + low * reference
    return sums, weight
