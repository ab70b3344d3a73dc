"""The recording of a run: a SigMF recording for each radio, and an index of the rounds that left no samples."""

import json
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from sdr_otac import __version__
from sdr_otac.errors import InputError
from sdr_otac.files.settings import Settings, check_version, validate
from sdr_otac.files.writing import replace_text
from sdr_otac.protocol.medium import Loss
from sdr_otac.radios.base import Capture, Radio
from sdr_otac.recording.reading import open_recording, read_json
from sdr_otac.waveforms.settings import TonesSettings, WaveformSettings

FORMAT_VERSION = 1
DEFAULT_LIMIT_BYTES = 512 * 2**20
INDEX = "index.json"
#: The most that a radio's metadata takes, apart from its captures, and what each capture adds.
_HEAD_BYTES, _ENTRY_BYTES = 1200, 128

_log = logging.getLogger(__name__)


class RunIndex(Settings):
    """`index.json`.

    Attributes:
        cut_at_round: The first round that is missing, if the recording ended before the run.
        faults: The round, the agent and the reason for each capture that its radio could not make.
    """

    format_version: Literal[1] = 1
    cut_at_round: int | None = Field(None, ge=0)
    can_send: list[bool]
    faults: list[tuple[int, int, Loss]]


def read_index(folder: Path) -> RunIndex:
    """The index of the recording in `folder`."""
    if not (folder / INDEX).exists():
        raise InputError(f"{folder} holds no finished recording: it has no {INDEX}. Repeat the run with --record.")
    table = read_json(folder / INDEX)
    check_version(table, FORMAT_VERSION, folder / INDEX)
    return validate(RunIndex, table, folder / INDEX)


class RunRecorder:
    """Writes captures as they come, and the metadata on leaving. At the size limit it stops, and the run goes on."""

    def __init__(self, folder: Path, radios: Sequence[Radio], waveform: WaveformSettings, limit_bytes: int) -> None:
        self._folder, self._waveform, self._limit_bytes = folder, waveform, limit_bytes
        self._names, self._tunings = [radio.name for radio in radios], [radio.tuning for radio in radios]
        self._can_send = [radio.capabilities.transmit for radio in radios]
        self._segments: list[list[tuple[int, int]]] = [[] for _ in radios]
        self._samples = [0] * len(radios)
        self._faults: list[tuple[int, int, Loss]] = []
        self._bytes, self._slots = _HEAD_BYTES * len(radios), 0
        self._cut_at_round: int | None = None

    def __enter__(self) -> Self:
        try:
            self._folder.mkdir(parents=True)
        except OSError as error:
            raise InputError(f"Cannot record into a new folder {self._folder}: {error.strerror}.") from None
        return self

    def add(self, round_index: int, slots: int, captures: Mapping[int, Capture]) -> None:
        """Keep all of a round's captures, or none."""
        if self._cut_at_round is not None:
            return
        good = {agent: each.samples for agent, each in captures.items() if each.fault is None and len(each.samples)}
        self._bytes += _ENTRY_BYTES * len(captures) + sum(8 * len(samples) for samples in good.values())
        if self._bytes > self._limit_bytes:
            self._stop(round_index, f"it has reached its limit of {self._limit_bytes / 2**20:g} MiB")
            return
        try:
            for agent, samples in good.items():
                with self._path(agent, "data").open("ab") as file:
                    file.write(np.asarray(samples, "<c8").tobytes())
        except OSError as error:
            self._stop(round_index, error.strerror or str(error))
            return
        for agent, capture in captures.items():
            if agent in good:
                self._segments[agent].append((self._samples[agent], round_index))
                self._samples[agent] += len(capture.samples)
            else:
                self._faults.append((round_index, agent, capture.fault or Loss.SHORT))
        self._slots = slots

    def _stop(self, round_index: int, reason: str) -> None:
        self._cut_at_round = round_index
        _log.warning("The recording ends before round %d: %s. The run goes on.", round_index, reason)

    def __exit__(self, *exception: object) -> None:
        try:
            for agent, segments in enumerate(self._segments):
                if segments:
                    with self._path(agent, "data").open("r+b") as file:
                        file.truncate(8 * self._samples[agent])  # a round may have been cut short
                    replace_text(self._path(agent, "meta"), json.dumps(self._metadata(agent)) + "\n")
                else:  # SigMF readers refuse an empty recording
                    with suppress(OSError):
                        self._path(agent, "data").unlink()
            index = RunIndex(cut_at_round=self._cut_at_round, can_send=self._can_send, faults=self._faults)
            replace_text(self._folder / INDEX, index.model_dump_json() + "\n")
        except OSError as error:  # the run's result matters more
            _log.warning("The recording in %s could not be finished: %s.", self._folder, error.strerror)

    def _path(self, agent: int, part: str) -> Path:
        return self._folder / f"{self._names[agent]}.sigmf-{part}"

    def _metadata(self, agent: int) -> dict[str, Any]:
        tuning = self._tunings[agent]
        return {
            "global": {
                "core:datatype": "cf32_le",
                "core:version": "1.2.0",
                "core:sample_rate": tuning.rate_hz,
                "core:recorder": f"sdr-otac {__version__}",
                "core:description": f"What radio {self._names[agent]} heard: a capture for each round it listened in.",
                "core:extensions": [{"name": "otac", "version": f"{FORMAT_VERSION}.0.0", "optional": True}],
                "otac:format_version": FORMAT_VERSION,
                "otac:waveform": "tones" if isinstance(self._waveform, TonesSettings) else "burst",
                "otac:settings": self._waveform.to_table(),
                "otac:slots": self._slots,
                "otac:tuning": asdict(tuning),
            },
            "captures": [
                {"core:sample_start": start, "core:frequency": tuning.frequency_hz, "otac:round": round_index}
                for start, round_index in self._segments[agent]
            ],
            "annotations": [],
        }


class RunRecording:
    """Reads what `RunRecorder` wrote for the radios called `names`."""

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        self.index = read_index(folder)
        if len(self.index.can_send) != len(names):
            raise InputError(f"{folder} was recorded with {len(self.index.can_send)} radios, not {len(names)}.")
        self._faults = {(round_index, agent): reason for round_index, agent, reason in self.index.faults}
        self._paths = [folder / f"{name}.sigmf-meta" for name in names]
        self._recordings = {agent: open_recording(path) for agent, path in enumerate(self._paths) if path.exists()}
        self._segments = {
            (segment.round_index, agent): segment
            for agent, recording in self._recordings.items()
            for segment in recording.segments
        }

    def capture(self, round_index: int, agent: int) -> Capture:
        if fault := self._faults.get((round_index, agent)):
            return Capture(np.zeros(0, np.complex64), fault)
        if (segment := self._segments.get((round_index, agent))) is None:
            raise InputError(
                f"{self._paths[agent]} has no capture of round {round_index}. The recording is incomplete, or the "
                "run's settings have been changed."
            )
        return Capture(self._recordings[agent].read(segment.start, segment.count))
