"""The recording of a run: a SigMF recording for each radio, and an index of the captures that left
no samples.
"""

import json
import logging
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, field_validator

from sdr_otac.bench.recording.reading import Segment, open_recording, read_json
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.base import Capture, Radio
from sdr_otac.support.arrays import State
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import Settings, check_version, validate
from sdr_otac.support.files.writing import replace_text
from sdr_otac.support.notices import Notice
from sdr_otac.support.version import __version__
from sdr_otac.waveforms.base import Waveform
from sdr_otac.waveforms.choice import RECORDING_VERSION, describe

FORMAT_VERSION = RECORDING_VERSION
DEFAULT_LIMIT_BYTES = 512 * 2**20
INDEX = "index.json"
#: The most that a radio's metadata takes, apart from its captures, and what each capture adds.
_HEAD_BYTES, _ENTRY_BYTES = 1400, 144

_log = logging.getLogger(__name__)


class RunIndex(Settings):
    """`index.json`.

    Attributes:
        cut_at_round: The first round that is missing, if the recording ended before the run.
        faults: The round, the radio, the reason and the part of the round, for each capture that
            its radio could not make. Version 1 has no parts.
        sender_faults: The round, the part and the reason, where the host knew a sender to fail.
            They only name losses.
        noise_floors: By radio, the stored floor as a slot's energy, if the run measured one.
    """

    format_version: Literal[1, 2] = 2
    cut_at_round: int | None = Field(None, ge=0)
    can_send: list[bool]
    faults: list[tuple[int, int, Loss, int]]
    sender_faults: list[tuple[int, int, Loss]] = Field(default_factory=list)
    noise_floors: list[NonNegativeFloat] | None = None

    @field_validator("faults", mode="before")
    @classmethod
    def _add_part(cls, faults: Any) -> Any:
        if not isinstance(faults, list):
            return faults
        return [
            [*each, 0] if isinstance(each, list) and len(each) == 3 else each for each in faults
        ]


def read_index(folder: Path) -> RunIndex:
    """The index of the recording in `folder`."""
    if not (folder / INDEX).exists():
        raise InputError(
            f"{folder} holds no finished recording: it has no {INDEX}. Repeat the run with "
            "--record."
        )
    table = read_json(folder / INDEX)
    check_version(table, FORMAT_VERSION, folder / INDEX)
    return validate(RunIndex, table, folder / INDEX)


class _Written(NamedTuple):
    start: int
    stop: int
    round_index: int
    part: int


class RunRecorder:
    """Writes captures as they come, and the metadata on leaving. At the size limit it stops, and
    the run goes on.

    Args:
        resuming: The folder is that of an interrupted run. Nothing in it is touched until `restore`
            is called.

    Attributes:
        noise_floors: For the index.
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
        self._faults: list[tuple[int, int, Loss, int]] = []
        self._sender_faults: list[tuple[int, int, Loss]] = []
        self._bytes = _HEAD_BYTES * len(radios)
        self._waveform: Waveform | None = None
        self._cut_at_round: int | None = None
        self._why_cut = ""
        self._why_unfinished: str | None = None
        self._unfinished_round: int | None = None
        self.noise_floors: list[float] | None = None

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
    ) -> None:
        """Keep the captures of one part of a round.

        In the end, all of a round's parts are kept, or none.
        """
        if self._cut_at_round is not None:
            return
        good = {
            radio: each.samples
            for radio, each in captures.items()
            if each.fault is None and len(each.samples)
        }
        self._bytes += _ENTRY_BYTES * len(captures) + sum(
            8 * len(samples) for samples in good.values()
        )
        if self._bytes > self._limit_bytes:
            self._stop(
                round_index, f"it has reached its limit of {self._limit_bytes / 2**20:g} MiB"
            )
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
                segments = self._segments[radio]
                start = segments[-1].stop if segments else 0
                segments.append(_Written(start, start + len(capture.samples), round_index, part))
            else:
                self._faults.append((round_index, radio, capture.fault or Loss.SHORT, part))
        if sender_fault is not None:
            self._sender_faults.append((round_index, part, sender_fault))
        self._waveform = waveform
        self._unfinished_round = round_index if part + 1 < waveform.parts else None

    def state(self) -> State:
        """What has been written, between two rounds."""
        return {
            "segments": [
                np.array(segments, np.int64).reshape(-1, 4) for segments in self._segments
            ],
            "faults": self._faults,
            "sender_faults": self._sender_faults,
            "bytes": self._bytes,
            "cut_at_round": self._cut_at_round,
            "why_cut": self._why_cut,
            "unfinished_round": self._unfinished_round,
        }

    def restore(self, state: State, waveform: Waveform) -> None:
        """Go on from `state`.

        The captures after it are dropped, since their rounds are run again.
        """
        self._segments = [
            [_Written(*each) for each in segments.tolist()] for segments in state["segments"]
        ]
        self._faults = [
            (round_index, radio, Loss(why), part)
            for round_index, radio, why, part in state["faults"]
        ]
        self._sender_faults = [
            (round_index, part, Loss(why)) for round_index, part, why in state["sender_faults"]
        ]
        self._bytes = state["bytes"]
        self._cut_at_round = state["cut_at_round"]
        self._why_cut = state.get("why_cut", "it reached its limit, or the disk was full")
        self._waveform = waveform
        self._unfinished_round = state["unfinished_round"]
        self._resuming = False
        paths = [self._path(radio, "data") for radio in range(len(self._names))]
        sizes = [path.stat().st_size if path.exists() else 0 for path in paths]
        written = zip(self._segments, sizes, strict=True)
        if gone := [
            each.round_index
            for segments, size in written
            for each in segments
            if 8 * each.stop > size
        ]:
            self._stop(min(gone), "its later samples are missing, as after a power cut")
            self._segments = [
                [each for each in old if each.round_index < min(gone)] for old in self._segments
            ]
        (self._folder / INDEX).unlink(missing_ok=True)
        for radio, (path, segments) in enumerate(zip(paths, self._segments, strict=True)):
            self._path(radio, "meta").unlink(missing_ok=True)
            if path.exists():
                os.truncate(path, 8 * segments[-1].stop if segments else 0)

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
            for radio, segments in enumerate(self._segments):
                while segments and segments[-1].round_index == self._unfinished_round:
                    segments.pop()
                if segments:
                    with self._path(radio, "data").open("r+b") as file:
                        file.truncate(8 * segments[-1].stop)  # a round may have been cut short
                    replace_text(
                        self._path(radio, "meta"), json.dumps(self._metadata(radio)) + "\n"
                    )
                else:  # SigMF readers refuse an empty recording
                    with suppress(OSError):
                        self._path(radio, "data").unlink()
            faults = [fault for fault in self._faults if fault[0] != self._unfinished_round]
            index = RunIndex(
                cut_at_round=self._cut_at_round,
                can_send=self._can_send,
                faults=faults,
                sender_faults=self._sender_faults,
                noise_floors=self.noise_floors,
            )
            replace_text(self._folder / INDEX, index.model_dump_json() + "\n")
        except OSError as error:  # the run's result matters more
            self._why_unfinished = error.strerror or str(error)
            _log.warning(
                "The recording in %s could not be finished: %s.", self._folder, error.strerror
            )

    def _path(self, radio: int, part: str) -> Path:
        return self._folder / f"{self._names[radio]}.sigmf-{part}"

    def _metadata(self, radio: int) -> dict[str, Any]:
        tuning = self._tunings[radio]
        return {
            "global": {
                "core:datatype": "cf32_le",
                "core:version": "1.2.0",
                "core:sample_rate": tuning.rate_hz,
                "core:recorder": f"sdr-otac {__version__}",
                "core:description": f"What radio {self._names[radio]} heard: a capture of each frame it listened to.",
                "core:extensions": [
                    {"name": "otac", "version": f"{FORMAT_VERSION}.0.0", "optional": True}
                ],
                **(describe(self._waveform) if self._waveform else {}),
                "otac:tuning": asdict(tuning),
            },
            "captures": [
                {
                    "core:sample_start": each.start,
                    "core:frequency": tuning.frequency_hz,
                    "otac:round": each.round_index,
                    "otac:part": each.part,
                }
                for each in self._segments[radio]
            ],
            "annotations": [],
        }


class RunRecording:
    """Reads what `RunRecorder` wrote for the radios called `names`."""

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        self.index = read_index(folder)
        for listed in (self.index.can_send, self.index.noise_floors or names):
            if len(listed) != len(names):
                raise InputError(
                    f"{folder} was recorded with {len(listed)} radios, not {len(names)}."
                )
        self._faults = {
            (round_index, radio, part): reason
            for round_index, radio, reason, part in self.index.faults
        }
        self.sender_faults = {
            (round_index, part): reason for round_index, part, reason in self.index.sender_faults
        }
        self._paths = [folder / f"{name}.sigmf-meta" for name in names]
        self._recordings = {
            radio: open_recording(path) for radio, path in enumerate(self._paths) if path.exists()
        }
        self._segments: dict[tuple[int | None, int, int], Segment] = {}
        for radio, recording in self._recordings.items():
            # A round's segments are its parts in order, less the faulty ones.
            parts: Counter[int | None] = Counter()
            for segment in recording.segments:
                round_index = segment.round_index
                while (round_index, radio, parts[round_index]) in self._faults:
                    parts[round_index] += 1
                self._segments[round_index, radio, parts[round_index]] = segment
                parts[round_index] += 1

    def capture(self, round_index: int, radio: int, part: int = 0) -> Capture:
        if fault := self._faults.get((round_index, radio, part)):
            return Capture(np.zeros(0, np.complex64), fault)
        if (segment := self._segments.get((round_index, radio, part))) is None:
            raise InputError(
                f"{self._paths[radio]} has no capture of round {round_index}. The recording is "
                "incomplete, or the run's settings have been changed."
            )
        return Capture(self._recordings[radio].read(segment.start, segment.count))
