"""What a recording holds: its levels, its spectrum and its frames."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from sdr_otac.bench.recording.reading import Recording, Segment
from sdr_otac.support.arrays import Floats, Samples
from sdr_otac.support.errors import InputError
from sdr_otac.waveforms.base import CLIP_LEVEL, Waveform
from sdr_otac.waveforms.choice import recorded_waveform, waveforms_to_find
from sdr_otac.waveforms.search import Found, FrameSearch
from sdr_otac.waveforms.settings import WaveformSettings

FORMAT_VERSION = 1
SPECTRUM_BINS = 512
#: Frames are all counted, and listed until they hold this many slot energies, or this many frames.
MOST_ENERGIES = 10**6
MOST_LISTED = 10_000
#: The carrier offset searched in a foreign recording, in cycles a sample: 50 ppm at 1 GHz and 1
#: MS/s.
USUAL_OFFSET = 0.05
#: A tone at full scale has a power of 1. Weak samples that are read with the wrong sign have nearly
#: 2.
_OVERLOAD_POWER = 1.05
_PIECE_SAMPLES = 2**18
#: About the most that one frame holds. A round of more slots takes several.
_MOST_SLOTS_IN_A_FRAME = 1000


class Listed(NamedTuple):
    """A frame that was found.

    Attributes:
        start: Its first sample in the recording.
        round_index: Known in the recording of a run.
        offset: Its carrier frequency offset, in cycles a sample.
        energies: Known where the number of slots is.
        part: Which frame of its exchange it is, from 0.
        slots: The width of that exchange, if it is known.
    """

    waveform: str
    start: int
    tag: int
    round_index: int | None
    score: float
    offset: float
    energies: Floats | None
    part: int = 0
    slots: int | None = None


@dataclass
class Inspection:
    """What was found in a recording. Powers have full scale as 1.

    Attributes:
        unusable_samples: Those that are NaN, infinite or huge. They count as 0.
        mirrored_samples: Those whose I equals their Q.
        spectrum: (SPECTRUM_BINS,) the mean power in each bin, from minus half the sample rate up.
            It sums to the power.
        counts: The frames, by waveform. A `tones` frame counts once however long it stays on the
            air.
        doubts: Where the arguments and the file disagree, or an argument was not used.
    """

    recording: Recording
    rate_hz: float | None
    power: float = 0.0
    peak: float = 0.0
    clipped_samples: int = 0
    unusable_samples: int = 0
    mirrored_samples: int = 0
    spectrum: Floats = field(default_factory=lambda: np.zeros(SPECTRUM_BINS))
    counts: Counter[str] = field(default_factory=Counter)
    listed: list[Listed] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @property
    def frames(self) -> int:
        return self.counts.total()

    @property
    def frequencies(self) -> Floats:
        """(SPECTRUM_BINS,) each bin's distance from the carrier, in cycles a sample."""
        return np.arange(SPECTRUM_BINS) / SPECTRUM_BINS - 0.5

    def notes(self) -> list[str]:
        """How the file was read, and any sign that it is not what it was taken for."""
        recording = self.recording
        notes = [*recording.notes, *self.doubts]
        if self.unusable_samples:
            notes.append(
                f"Some samples are NaN or huge. Is the file's format really {recording.datatype}?"
            )
        elif self.power > _OVERLOAD_POWER and not recording.datatype.startswith("cf"):
            notes.append(
                "Most samples lie near full scale. Either the receiver was overloaded, or the "
                f"file's format is not {recording.datatype}: rtl_sdr writes unsigned bytes (cu8), "
                "and hackrf_transfer signed ones (cs8)."
            )
        if self.peak > 0 and self.mirrored_samples == len(recording):
            notes.append(
                "I and Q are the same throughout, as in demodulated audio. This is probably not IQ."
            )
        return notes

    def to_table(self) -> dict[str, Any]:
        """Plain data, for JSON."""
        return {
            "format_version": FORMAT_VERSION,
            "frames": self.frames,
            "frames_by_waveform": dict(self.counts),
            "samples": len(self.recording),
            "datatype": self.recording.datatype,
            "channel": self.recording.channel,
            "channels": self.recording.channels,
            "notes": self.notes(),
            "rate_hz": self.rate_hz,
            "frequency_hz": self.recording.frequency_hz,
            "power_dbfs": float(decibels(self.power)),
            "peak_dbfs": float(decibels(self.peak**2)),
            "clipped_samples": self.clipped_samples,
            "unusable_samples": self.unusable_samples,
            "spectrum_dbfs": decibels(self.spectrum).round(2).tolist(),
            "frame_list": [
                {
                    "waveform": frame.waveform,
                    "start_sample": frame.start,
                    "tag": frame.tag,
                    "round": frame.round_index,
                    "part": frame.part,
                    "slots": frame.slots,
                    "score": frame.score,
                    "offset_cycles_per_sample": frame.offset,
                    "slot_energies": None if frame.energies is None else frame.energies.tolist(),
                }
                for frame in self.listed
            ],
        }


def decibels(power: Any) -> Any:
    """10·log₁₀, at least −200 dB."""
    return 10 * np.log10(np.maximum(power, 1e-20))


def inspect_recording(
    recording: Recording,
    *,
    waveforms: Sequence[WaveformSettings] = (),
    slots: int | None = None,
    rate_hz: float | None = None,
    max_offset_hz: float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Inspection:
    """Read a recording once, in bounded memory.

    Args:
        waveforms: What to look for. By default the one that the metadata names, or else both with
            default settings.
        slots: The slots of a frame, if the metadata does not say. Without, frames are found but not
            their energies.
        rate_hz: The sample rate, if the metadata does not say.
        max_offset_hz: The largest carrier offset to search for `tones`.
    """
    if rate_hz == 0 or not all(0 < value < 1e15 for value in (rate_hz or 1, max_offset_hz or 1)):
        raise InputError("The sample rate and the carrier offset must be positive numbers.")
    own, own_slots = recorded_waveform(recording.metadata, f"The metadata of {recording.path}")
    result = Inspection(recording, rate_hz or recording.rate_hz)
    if rate_hz and recording.rate_hz and rate_hz != recording.rate_hz:
        result.doubts.append(
            f"The file states a rate of {recording.rate_hz:g} Hz, and was read at {rate_hz:g} Hz."
        )
    if slots and own_slots and slots != own_slots:
        result.doubts.append(
            f"The file states {own_slots:,} slots, and was read with {slots:,}. Leave out --slots "
            "to see the energies that were sent."
        )
    if max_offset_hz is None:
        max_offset = 0.0 if own else USUAL_OFFSET
    else:
        max_offset = _cycles_per_sample(max_offset_hz, result)

    @cache
    def kinds_for(width: int | None) -> list[Waveform]:
        return waveforms_to_find(waveforms or own, width)

    done = 0
    windows = 0
    for segment in recording.segments:
        width = (segment.slots or own_slots) if slots is None else slots
        searches = [(kind.name, FrameSearch(kind, max_offset)) for kind in kinds_for(width)]
        for piece in _pieces(recording, segment):
            windows += _add_levels(result, piece)
            for name, search in searches:
                _add_frames(result, name, search.push(piece), segment, width)
            done += len(piece)
            if progress is not None:
                progress(done, len(recording))
        for name, search in searches:
            _add_frames(result, name, search.flush(), segment, width)
    result.power /= done
    result.spectrum /= windows
    result.listed.sort(key=lambda frame: frame.start)
    return result


def _cycles_per_sample(offset_hz: float, result: Inspection) -> float:
    """Half of the sample rate either way is all that there is to search."""
    if offset_hz == 0:
        return 0.0
    if not result.rate_hz:
        raise InputError(
            f"{result.recording.path} does not tell its sample rate, which an offset in Hz needs. "
            "Add --rate-hz."
        )
    return min(offset_hz / result.rate_hz, 0.5)


def _add_frames(
    result: Inspection, waveform: str, found: list[Found], segment: Segment, slots: int | None
) -> None:
    most_listed = min(MOST_LISTED, MOST_ENERGIES // min(slots or 1, _MOST_SLOTS_IN_A_FRAME))
    for frame in found:
        if frame.repeat:
            continue
        result.counts[waveform] += 1
        if len(result.listed) < most_listed:
            listed = Listed(
                waveform=waveform,
                start=segment.start + frame.start,
                tag=frame.tag,
                round_index=segment.round_index,
                score=frame.score,
                offset=frame.offset,
                energies=frame.energies if slots else None,
                part=frame.part,
                slots=slots,
            )
            result.listed.append(listed)


def _pieces(recording: Recording, segment: Segment) -> Iterator[Samples]:
    for first in range(0, segment.count, _PIECE_SAMPLES):
        yield recording.read(segment.start + first, min(_PIECE_SAMPLES, segment.count - first))


def _add_levels(result: Inspection, piece: Samples) -> int:
    """Add to the sums, and set unusable samples to 0.

    Gives the number of windows that went into the spectrum.
    """
    sizes = np.abs(piece.view(np.float32))
    largest = np.maximum(sizes[::2], sizes[1::2])
    unusable = ~(largest < 1e9)
    piece[unusable] = 0
    largest[unusable] = 0
    result.unusable_samples += int(unusable.sum())
    result.mirrored_samples += int((piece.real == piece.imag).sum())
    result.clipped_samples += int((largest >= CLIP_LEVEL).sum())
    result.peak = max(result.peak, float(largest.max()))
    result.power += float(np.square(piece.view(np.float32)).sum(dtype=float))
    window = np.sin(np.pi * np.arange(SPECTRUM_BINS, dtype=np.float32) / SPECTRUM_BINS) ** 2
    padded = np.pad(piece, (0, max(0, SPECTRUM_BINS - len(piece))))
    stretches = np.lib.stride_tricks.sliding_window_view(padded, SPECTRUM_BINS)
    parts = stretches[:: SPECTRUM_BINS // 2] * window  # they overlap by half
    powers = np.square(np.abs(fft.fft(parts, overwrite_x=True))).sum(axis=0, dtype=float)
    result.spectrum += fft.fftshift(powers) / (SPECTRUM_BINS * float(window @ window))
    return len(parts)
