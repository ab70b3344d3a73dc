"""`symbol` fidelity: the air sums random-phase symbols."""

import numpy as np
from numpy.typing import NDArray

from sdr_otac.arrays import Floats, Ints, Samples
from sdr_otac.compiled import kernel
from sim_backend.wmac.draws import PHASES, PHASORS, Draws, Lanes
from sim_backend.wmac.energy import add_noise


def modulate(powers: Floats, senders: Ints, symbols: int, binary: bool, phases: Lanes) -> Samples:
    """(symbols, senders, slots) √power·U, with each sender's U from its own lane of `phases`."""
    words = phases.words(-(-symbols * powers.shape[1] // 4))
    own = np.ascontiguousarray(words.T[senders]).view(np.uint16)
    return _modulate(np.sqrt(powers), own, symbols, PHASES // 2 if binary else PHASES - 1, PHASORS)


def receive(sent: Samples, fading: Samples, draws: Draws) -> Floats:
    """(listeners, slots) mean |Σξs + w|² over the symbols of each slot.

    Args:
        sent: (symbols, senders, slots).
        fading: (symbols, listeners, senders).
    """
    return add_noise(_energy((fading @ sent).view(np.float32)), len(sent), draws)


@kernel("c8[:,:,::1](f4[:,::1], u2[:,::1], i8, i8, c8[::1])")
def _modulate(amplitude: Floats, phase: NDArray[np.uint16], symbols: int, mask: int, phasors: Samples) -> Samples:
    senders, slots = amplitude.shape
    sent = np.empty((symbols, senders, slots), np.complex64)
    for b in range(symbols):
        for k in range(senders):
            own = phase[k, b * slots :]
            for slot in range(slots):
                phasor, size = phasors[np.uint16(own[slot] & mask)], amplitude[k, slot]
                sent[b, k, slot] = complex(size * phasor.real, size * phasor.imag)
    return sent


@kernel("f4[:,::1](f4[:,:,::1])")
def _energy(parts: Floats) -> Floats:
    """Σ|y|² over the first axis of complex values whose real and imaginary parts alternate along the last."""
    squares = np.zeros(parts.shape[1:], np.float32)
    total = squares.ravel()
    for b in range(len(parts)):
        flat = parts[b].ravel()
        for index in range(len(flat)):
            total[index] += flat[index] * flat[index]
    return squares[:, ::2] + squares[:, 1::2]
