"""A recording as a stream."""

from pathlib import Path
from typing import Any

import numpy as np
import pmt

from sdr_otac.bench.recording.reading import open_recording
from sdr_otac.grc.blocks.base import WORK_DONE, Block
from sdr_otac.grc.blocks.packets import BUFFER_SAMPLES, LENGTH_TAG
from sdr_otac.grc.blocks.pdus import metadata
from sdr_otac.support.errors import InputError


class RecordingSource(Block):
    """Plays whatever `open_recording` reads once, as fast as it is taken.

    The last sample of each capture is tagged `rx_eob`. The captures of a run are packets too,
    tagged with their round.
    """

    def __init__(self, path: str | Path, sample_format: str = "", channel: int = 0) -> None:
        if not path:
            raise InputError(
                "The flowgraph has no recording. Give the file to the parameter `recording`: in "
                "Companion, or with --set recording=FILE."
            )
        super().__init__("recording_source", outputs=[np.complex64])
        self._recording = open_recording(path, sample_format, channel)
        self.set_min_output_buffer(0, BUFFER_SAMPLES)

    def begin(self) -> None:
        self._segments = [
            segment for segment in reversed(self._recording.segments) if segment.count
        ]
        self._played = 0

    def process(self, inputs: list[Any], outputs: list[Any]) -> int:
        if not self._segments:
            return WORK_DONE
        segment = self._segments[-1]
        first = self.nitems_written(0)
        count = min(len(outputs[0]), segment.count - self._played)
        samples = self._recording.read(segment.start + self._played, count)
        outputs[0][: len(samples)] = samples
        if self._played == 0 and segment.round_index is not None:
            tags = metadata(**{LENGTH_TAG: segment.count, "round": segment.round_index})
            for key, value in tags.items():
                self.add_item_tag(0, first, pmt.intern(key), value)
        self._played += len(samples)
        if self._played == segment.count:
            self.add_item_tag(0, first + len(samples) - 1, pmt.intern("rx_eob"), pmt.PMT_T)
            self._segments.pop()
            self._played = 0
        return len(samples)
