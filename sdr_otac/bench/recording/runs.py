"""The recording of a run: SigMF files for each radio, and an index of the captures that failed."""

import json
import logging
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from sdr_otac.bench.recording.index import FORMAT_VERSION, INDEX, RunIndex, read_index
from sdr_otac.bench.recording.reading import Segment, open_recording
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.base import Capture, Radio
from sdr_otac.support.arrays import State
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.writing import replace_text
from sdr_otac.support.notices import Notice
from sdr_otac.support.version import __version__
from sdr_otac.waveforms.base import Waveform
from sdr_otac.waveforms.choice import RECORDING_VERSION, describe

__all__ = ["FORMAT_VERSION", "RunIndex", "RunRecorder", "RunRecording", "read_index"]

DEFAULT_LIMIT_BYTES = 512 * 2**20
#: The most that a radio's metadata takes, apart from its captures.
_HEAD_BYTES = 1400
#: The most that each capture adds to that.
_ENTRY_BYTES = 144
_SAMPLE_BYTES = 8

_log = logging.getLogger(__name__)


class _Written(NamedTuple):
    """A capture in a radio's file of samples. See `RunRecorder.add`."""

    start: int
    stop: int
    round_index: int
    part: int
    frame: int
    slots: int


class _Fault(NamedTuple):
    round_index: int
    radio: int
    reason: Loss
    frame: int


class RunRecorder:
    """Writes captures as they come, and the metadata on leaving.

    At the size limit it stops, and the run goes on.

    Args:
        resuming: The folder is that of an interrupted run. Nothing in it is touched until `restore`
            is called.

    Attributes:
        noise_floors: The first that the run measured.
    """

    def __init__(
        self, folder: Path, radios: Sequence[Radio], limit_bytes: int, *, resuming: bool = False
    ) -> None:
        self._folder = folder
        self._limit_bytes = limit_bytes
        self._resuming = resuming
        self._names = [radio.name for radio in radios]
        self._tunings = [radio.tuning for radio in radios]
        self._can_send = [radio.capabilities.transmit for radio in radios]
        self._segments: list[list[_Written]] = [[] for _ in radios]
        self._faults: list[_Fault] = []
        self._sender_faults: list[tuple[int, int, Loss]] = []
        self._bytes = _HEAD_BYTES * len(radios)
        self._waveform: Waveform | None = None
        self._cut_at_round: int | None = None
        self._why_cut = ""
        self._why_unfinished: str | None = None
        self._unfinished_round: int | None = None
        self._uneven_rounds = False  # a round had several exchanges, or the width changed
        self.noise_floors: list[float] | None = None
        self._later_noise_floors: list[list[float]] = []

    def __enter__(self) -> Self:
        try:
            self._folder.mkdir(parents=True, exist_ok=self._resuming)
        except OSError as error:
            raise InputError(
                f"Cannot record into a new folder {self._folder}: {error.strerror}."
            ) from None
        return self

    def add(
        self,
        round_index: int,
        part: int,
        waveform: Waveform,
        captures: Mapping[int, Capture],
        sender_fault: Loss | None = None,
        *,
        frame: int | None = None,
    ) -> None:
        """Keep the captures of one part of an exchange. In the end all its parts are kept, or none.

        Args:
            frame: How many frames the round has had before this one. By default `part`.
        """
        if self._cut_at_round is not None:
            return
        frame = part if frame is None else frame
        good = {
            radio: capture.samples
            for radio, capture in captures.items()
            if capture.fault is None and len(capture.samples)
        }
        self._bytes += _ENTRY_BYTES * len(captures)
        self._bytes += _SAMPLE_BYTES * sum(len(samples) for samples in good.values())
        if self._bytes > self._limit_bytes:
            limit_mib = self._limit_bytes / 2**20
            self._stop(round_index, f"it has reached its limit of {limit_mib:g} MiB")
            return
        try:
            for radio, samples in good.items():
                with self._path(radio, "data").open("ab") as file:
                    file.write(np.asarray(samples, "<c8").tobytes())
        except OSError as error:
            self._stop(round_index, error.strerror or str(error))
            return

        for radio, capture in captures.items():
            if radio in good:
                start = self._samples_written(radio)
                stop = start + len(capture.samples)
                written = _Written(start, stop, round_index, part, frame, waveform.slots)
                self._segments[radio].append(written)
            else:
                self._faults.append(_Fault(round_index, radio, capture.fault or Loss.SHORT, frame))
        if sender_fault is not None:
            self._sender_faults.append((round_index, frame, sender_fault))
        other_width = self._waveform is not None and self._waveform.slots != waveform.slots
        if frame != part or other_width:
            self._uneven_rounds = True
        self._waveform = waveform
        self._unfinished_round = round_index if part + 1 < waveform.parts else None

    def add_noise_floors(self, floors: list[float]) -> None:
        """Keep a measurement of each radio's noise floor. A replay is given them in this order."""
        if self.noise_floors is None:
            self.noise_floors = floors
        else:
            self._later_noise_floors.append(floors)

    def state(self) -> State:
        """What has been written, between two rounds."""
        columns = len(_Written._fields)
        return {
            "segments": [np.array(each, np.int64).reshape(-1, columns) for each in self._segments],
            "faults": [tuple(fault) for fault in self._faults],
            "sender_faults": list(self._sender_faults),
            "bytes": self._bytes,
            "cut_at_round": self._cut_at_round,
            "why_cut": self._why_cut,
            "unfinished_round": self._unfinished_round,
            "uneven_rounds": self._uneven_rounds,
            "noise_floors": self.noise_floors,
            "later_noise_floors": list(self._later_noise_floors),
        }

    def restore(self, state: State, waveform: Waveform) -> None:
        """Go on from `state`. Later captures are dropped, since their rounds are run again."""
        self._segments = [
            [_restored(row, waveform) for row in rows.tolist()] for rows in state["segments"]
        ]
        self._faults = [
            _Fault(round_index, radio, Loss(why), frame)
            for round_index, radio, why, frame in state["faults"]
        ]
        self._sender_faults = [
            (round_index, frame, Loss(why)) for round_index, frame, why in state["sender_faults"]
        ]
        self._bytes = state["bytes"]
        self._cut_at_round = state["cut_at_round"]
        self._unfinished_round = state["unfinished_round"]
        # Checkpoints of earlier releases lack these.
        self._why_cut = state.get("why_cut", "it reached its limit, or the disk was full")
        self._uneven_rounds = state.get("uneven_rounds", False)
        self.noise_floors = state.get("noise_floors")
        self._later_noise_floors = list(state.get("later_noise_floors", []))
        self._waveform = waveform
        self._resuming = False

        self._end_before_missing_samples()
        (self._folder / INDEX).unlink(missing_ok=True)
        for radio in range(len(self._names)):
            self._path(radio, "meta").unlink(missing_ok=True)
            data = self._path(radio, "data")
            if data.exists():
                os.truncate(data, _SAMPLE_BYTES * self._samples_written(radio))

    def _end_before_missing_samples(self) -> None:
        """A checkpoint may have reached the disk though the samples before it did not."""
        incomplete_rounds = []
        for radio, segments in enumerate(self._segments):
            data = self._path(radio, "data")
            on_disk = data.stat().st_size // _SAMPLE_BYTES if data.exists() else 0
            incomplete_rounds += [each.round_index for each in segments if each.stop > on_disk]
        if incomplete_rounds:
            first = min(incomplete_rounds)
            self._stop(first, "its later samples are missing, as after a power cut")
            for segments in self._segments:
                segments[:] = [each for each in segments if each.round_index < first]

    def _samples_written(self, radio: int) -> int:
        segments = self._segments[radio]
        return segments[-1].stop if segments else 0

    def notices(self) -> list[Notice]:
        """Why the recording does not hold the whole run. An earlier end has a larger size."""
        notices = []
        if self._cut_at_round is not None:
            text = (
                f"The recording ends before round {self._cut_at_round:,}: {self._why_cut}. A "
                "replay stops there. See --record-limit-mib and the free space."
            )
            notices.append(Notice(text, "recording ends early", size=1 / (1 + self._cut_at_round)))
        if self._why_unfinished is not None:
            text = (
                f"The recording in {self._folder} could not be finished, and cannot be replayed: "
                f"{self._why_unfinished}. See the free space."
            )
            notices.append(Notice(text, "recording not finished"))
        return notices

    def _stop(self, round_index: int, reason: str) -> None:
        self._cut_at_round = round_index
        self._why_cut = reason
        _log.warning(
            "The recording ends before round %d: %s. The run goes on.", round_index, reason
        )

    def __exit__(self, *exception: object) -> None:
        if self._resuming:
            return
        try:
            for radio in range(len(self._names)):
                self._finish_files(radio)
            self._write_index()
        except OSError as error:  # the run's result matters more
            self._why_unfinished = error.strerror or str(error)
            _log.warning(
                "The recording in %s could not be finished: %s.", self._folder, error.strerror
            )

    def _finish_files(self, radio: int) -> None:
        segments = self._segments[radio]
        while segments and segments[-1].round_index == self._unfinished_round:
            segments.pop()
        data = self._path(radio, "data")
        if segments:
            os.truncate(data, _SAMPLE_BYTES * segments[-1].stop)  # a round may have been cut short
            replace_text(self._path(radio, "meta"), json.dumps(self._metadata(radio)) + "\n")
        else:  # SigMF readers refuse an empty recording
            with suppress(OSError):
                data.unlink()

    def _write_index(self) -> None:
        needs_version_3 = self._uneven_rounds or bool(self._later_noise_floors)
        index = RunIndex(
            format_version=3 if needs_version_3 else 2,
            cut_at_round=self._cut_at_round,
            can_send=self._can_send,
            faults=[each for each in self._faults if each.round_index != self._unfinished_round],
            sender_faults=self._sender_faults,
            noise_floors=self.noise_floors,
            later_noise_floors=self._later_noise_floors,
        )
        left_out = set() if needs_version_3 else {"later_noise_floors"}
        replace_text(self._folder / INDEX, index.model_dump_json(exclude=left_out) + "\n")

    def _path(self, radio: int, kind: str) -> Path:
        return self._folder / f"{self._names[radio]}.sigmf-{kind}"

    def _metadata(self, radio: int) -> dict[str, Any]:
        assert self._waveform is not None  # it came with the first capture
        tuning = self._tunings[radio]
        captures = []
        for written in self._segments[radio]:
            capture = {
                "core:sample_start": written.start,
                "core:frequency": tuning.frequency_hz,
                "otac:round": written.round_index,
                "otac:part": written.part,
            }
            if self._uneven_rounds:
                capture["otac:frame"] = written.frame
            if written.slots != self._waveform.slots:
                capture["otac:slots"] = written.slots
            captures.append(capture)
        name = self._names[radio]
        extension = {"name": "otac", "version": f"{RECORDING_VERSION}.0.0", "optional": True}
        head = {
            "core:datatype": "cf32_le",
            "core:version": "1.2.0",
            "core:sample_rate": tuning.rate_hz,
            "core:recorder": f"sdr-otac {__version__}",
            "core:description": f"What radio {name} heard: a capture of each frame it listened to.",
            "core:extensions": [extension],
            **describe(self._waveform),
            "otac:tuning": asdict(tuning),
        }
        return {"global": head, "captures": captures, "annotations": []}


def _restored(row: list[int], waveform: Waveform) -> _Written:
    """Checkpoints of earlier releases have neither `frame` nor `slots`."""
    if len(row) == len(_Written._fields):
        return _Written(*row)
    start, stop, round_index, part = row
    return _Written(start, stop, round_index, part, frame=part, slots=waveform.slots)


class RunRecording:
    """Reads what `RunRecorder` wrote for the radios called `names`."""

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        index = read_index(folder)
        self.index = index
        for by_radio in (index.can_send, index.noise_floors or names, *index.later_noise_floors):
            if len(by_radio) != len(names):
                raise InputError(
                    f"{folder} was recorded with {len(by_radio)} radios, not {len(names)}."
                )
        self._faults = {
            (round_index, radio, frame): reason
            for round_index, radio, reason, frame in index.faults
        }
        self.sender_faults = {
            (round_index, frame): reason for round_index, frame, reason in index.sender_faults
        }
        self._paths = [folder / f"{name}.sigmf-meta" for name in names]
        self._recordings = {
            radio: open_recording(path) for radio, path in enumerate(self._paths) if path.exists()
        }
        self._segments: dict[tuple[int | None, int, int], Segment] = {}
        for radio, recording in self._recordings.items():
            self._place_segments(radio, recording.segments)

    def _place_segments(self, radio: int, segments: list[Segment]) -> None:
        """Segments that state no frame are their round's frames in order, less the faulty ones."""
        next_frames: Counter[int | None] = Counter()
        for segment in segments:
            round_index = segment.round_index
            frame = next_frames[round_index] if segment.frame is None else segment.frame
            while (round_index, radio, frame) in self._faults:
                frame += 1
            self._segments[round_index, radio, frame] = segment
            next_frames[round_index] = frame + 1

    def capture(self, round_index: int, radio: int, part: int = 0) -> Capture:
        """What a radio captured of a round. `part` counts on through all of its exchanges."""
        if fault := self._faults.get((round_index, radio, part)):
            return Capture(np.zeros(0, np.complex64), fault)
        segment = self._segments.get((round_index, radio, part))
        if segment is None:
            raise InputError(
                f"{self._paths[radio]} has no capture of round {round_index}. The recording is "
                "incomplete, or the run's settings have been changed."
            )
        return Capture(self._recordings[radio].read(segment.start, segment.count))
