"""What both waveforms do."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sdr_otac.arrays import Floats, Ints, Samples
from sdr_otac.compiled import plain
from sdr_otac.errors import InputError
from sdr_otac.protocol.medium import Loss
from sdr_otac.waveforms.marker import Marker, Sighting

#: The longest frame, which every driver can hold.
MAX_FRAME_SAMPLES = 2**21
#: An I or Q this large is at the end of the converter's range. The top code of 8 bits is 0.992.
CLIP_LEVEL = 0.99
_PHASES = np.exp(2j * np.pi * (np.arange(256) + 0.5) / 256).astype(np.complex64)


class Reading(NamedTuple):
    """What a listener makes of a capture.

    Attributes:
        energies: (slots,) Σ link gain × power, plus `Waveform.noise_gain` × the noise power of a sample. Without a
            frame they are measured where one was expected.
        loss: Why the energies are not those of the wanted frame, or None.
        tag: The tag of the frame that was found, if any.
        start: Where in the capture the frame begins.
        score: The marker's mean contrast: near 1 for a strong frame, and 0 for none.
        cells: (cells of a slot, slots) the energies that `energies` are the means of.
    """

    energies: Floats
    loss: Loss | None
    tag: int | None
    start: int
    score: float
    cells: Floats


class Candidates(NamedTuple):
    """(places,) what a search saw at every `hop_samples`: scores (0 for no frame), tags and carrier offsets."""

    scores: Floats
    tags: Ints
    offsets: Floats


class Waveform(ABC):
    """Slot powers to samples, and samples to slot energies. It keeps no state, so threads may share it.

    Attributes:
        frame_samples: The length of what `encode` gives.
        capture_samples: The length of what `decode` takes.
        margin_samples: How much of a capture lies before a frame that is on time.
        noise_gain: The slot energy that white noise of power 1 gives.
    """

    name: str
    #: Whether a frame is repeated, or sent once at a given time.
    cyclic: bool
    frame_samples: int
    capture_samples: int
    margin_samples: int
    noise_gain: float

    #: For a search: the step between places, how many samples a place is judged by, and how far past the first
    #: place that passes it looks for a better one.
    hop_samples: int
    probe_samples: int
    horizon_samples: int

    def __init__(self, slots: int, marker: Marker) -> None:
        if slots < 1:
            raise InputError(f"A frame needs at least one slot, not {slots}.")
        self.slots, self._marker = slots, marker

    def encode(self, powers: Floats, tag: int, generator: np.random.Generator) -> Samples:
        """(frame_samples,) the frame for (slots,) powers in [0, 1]. Each sender needs a `generator` of its own.

        `tag` is the round, of which the low 8 bits are sent. The scale is fixed: it never depends on the powers.
        """
        powers = np.asarray(powers, np.float32)
        if powers.shape != (self.slots,) or not (powers.min() >= 0 and powers.max() <= 1):
            raise InputError(f"This frame carries {self.slots} slot powers, each from 0 to 1.")
        samples = self._modulate(np.sqrt(powers), self._marker.powers(tag).ravel(), generator)
        parts = samples.view(np.float32)
        np.minimum(np.maximum(parts, -1, out=parts), 1, out=parts)
        return samples

    def decode(self, samples: Samples, tag: int | None = None) -> Reading:
        """Read (capture_samples,) samples as a frame of round `tag`, or of any round."""
        samples = plain(samples, np.complex64)
        if samples.ndim != 1 or len(samples) > self.capture_samples:
            raise InputError(f"A capture of this waveform is {self.capture_samples} samples, not {samples.shape}.")
        if len(samples) < self.capture_samples:
            return self._unread(Loss.SHORT)
        if not np.abs(samples.view(np.float32)).max() < 1e9:  # also NaN
            return self._unread(Loss.CLIPPED)
        return self._demodulate(samples, tag)

    def listener(self) -> Callable[[Reading], Floats]:
        """One listener's way from its readings to slot energies. It may learn from each, so it takes them in order."""
        return lambda reading: reading.energies

    @abstractmethod
    def candidates(self, samples: Samples, max_offset: float) -> Candidates:
        """Look for a frame of any round at each place that has `probe_samples` after it."""

    @abstractmethod
    def _modulate(self, amplitudes: Floats, marker: Floats, generator: np.random.Generator) -> Samples: ...

    @abstractmethod
    def _demodulate(self, samples: Samples, tag: int | None) -> Reading: ...

    def _unread(self, loss: Loss) -> Reading:
        cells = np.zeros((1, self.slots), np.float32)
        return Reading(cells[0], loss, None, 0, 0.0, cells)

    def _judge(
        self, cells: Floats, contrasts: Floats, pairs: Ints, spacing: int, places: int, tag: int | None
    ) -> tuple[Sighting, Loss | None]:
        """Find the marker among cell energies, given for every place, and their contrasts `spacing` apart."""
        marker = self._marker
        seen = marker.find(contrasts, pairs, places, tag)
        if not seen.score:
            return seen, Loss.NO_FRAME if tag is None else marker.why_not(contrasts, pairs, places, tag)
        energies = cells[seen.place + pairs[:, None] + (0, spacing)]
        if marker.mixed(energies, seen.tag):
            return seen, Loss.STALE
        if tag is None and not marker.separated(energies, seen.tag):
            return seen._replace(score=0.0), Loss.NO_FRAME
        return seen, None


def clipped(samples: Samples) -> bool:
    """Whether a radio's samples reach its full scale, or are not numbers."""
    return not np.abs(plain(samples, np.complex64).view(np.float32)).max(initial=0) < CLIP_LEVEL


def random_phases(count: int, generator: np.random.Generator) -> Samples:
    """(count,) independent numbers of modulus 1 and mean 0."""
    return _PHASES.take(generator.integers(len(_PHASES), size=count, dtype=np.uint8))
