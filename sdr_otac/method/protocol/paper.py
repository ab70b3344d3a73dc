"""The paper's code: a value is the power of a slot, read against a reference slot at full power."""

import numpy as np

from sdr_otac.method.protocol import kernels
from sdr_otac.method.protocol.code import Estimate
from sdr_otac.support.arrays import Floats
from sdr_otac.support.compiled import accelerated_by, plain
from sdr_otac.support.errors import InputError


class PaperCode:
    """Power (λ − lo)/Δ; estimates v′ = E_ref − n and v = Δ·(E − n) + lo·v′, never clipped.

    Values λ lie in the range [lo, lo + Δ]. E is a slot's energy, E_ref that of the reference slot,
    and n the noise power. With a shared reference a frame is M data slots and then the reference.
    Otherwise each data slot is followed by its own.

    >>> code = PaperCode(dimension=2, value_range=(-1, 1))
    >>> powers = code.encode(np.array([[0.5, -1.0], [0.0, 0.5]]), round_index=0)
    >>> heard = powers.sum(axis=0, keepdims=True) + 3  # two links of gain 1, and noise of power 3
    >>> code.decode(heard, 0, noise_power=np.array([3.0])).weighted_sum.tolist()
    [[0.5, -0.5]]
    """

    needs_noise_power = True
    mean_reference_power = 0.0
    compands = False

    def __init__(
        self, dimension: int, value_range: tuple[float, float], *, shared_reference: bool = True
    ) -> None:
        self.slots = dimension + 1 if shared_reference else 2 * dimension
        self._dimension = dimension
        self._shared = shared_reference
        self._low = value_range[0]
        self._span = value_range[1] - value_range[0]

    def as_sent(self, values: Floats) -> Floats:
        return values

    def encode(self, values: Floats, round_index: int) -> Floats:
        if values.shape[1:] != (self._dimension,):
            raise InputError(
                f"This code carries rows of {self._dimension} values, not shape {values.shape}."
            )
        return _powers(plain(values), self._low, self._span, self._shared)

    def decode(
        self, energies: Floats, round_index: int, noise_power: Floats | None = None
    ) -> Estimate:
        if noise_power is None or energies.shape != (len(noise_power), self.slots):
            raise InputError(
                f"The paper's code needs {self.slots} slot energies and a noise power for each "
                "listener."
            )
        noise_power = plain(noise_power)
        energies = plain(energies, np.float32)
        sums, weight = _sums(energies, noise_power, self._low, self._span, self._shared)
        return Estimate(sums, weight, noise_power)


@accelerated_by(kernels.paper_powers)
def _powers(values: Floats, low: float, span: float, shared: bool) -> Floats:
    """(senders, slots) the data slots' powers (λ − lo)/Δ, among reference slots of power 1."""
    senders, dimension = values.shape
    data = ((values - low) / span).clip(0, 1)
    if shared:
        powers = np.ones((senders, dimension + 1), np.float32)
        powers[:, :-1] = data
    else:
        powers = np.ones((senders, 2 * dimension), np.float32)
        powers[:, ::2] = data
    return powers


@accelerated_by(kernels.paper_sums)
def _sums(
    energies: Floats, noise: Floats, low: float, span: float, shared: bool
) -> tuple[Floats, Floats]:
    """v and v′."""
    signal = energies - noise[:, None]
    if shared:
        data = signal[:, :-1]
        weight = signal[:, -1:]
    else:
        data = signal[:, ::2]
        weight = signal[:, 1::2]
    return span * data + low * weight, weight
