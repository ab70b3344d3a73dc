"""Showing PDUs: as lines of text, and as a history for a plot."""

import json
import math
import sys
from collections import deque
from typing import Any

import numpy as np
import pmt

from sdr_otac.grc.blocks.base import Block
from sdr_otac.grc.blocks.parameters import count
from sdr_otac.grc.blocks.pdus import read_pdu
from sdr_otac.support.errors import InputError


class Printer(Block):
    """Prints one PDU in `every`, and the last, as a line of JSON.

    The line holds `name`, the metadata and `values`.
    """

    def __init__(self, name: str = "", every: int = 1) -> None:
        super().__init__("printer")
        self._name = str(name)
        self._every = count("every", every, 1)
        self._seen = 0
        self._unprinted = None
        self.accept("pdus", self._receive)

    def _receive(self, message: Any) -> None:
        self._seen += 1
        self._unprinted = message
        if self._seen % self._every == 0:
            self.end()

    def end(self) -> None:
        message = self._unprinted
        self._unprinted = None
        if message is not None:
            facts, values = read_pdu(message)
            line = {"name": self._name, **{key: _plain(facts[key]) for key in sorted(facts)}}
            line["values"] = [_rounded(value) for value in values.tolist()]
            # In one piece, for other printers have threads of their own.
            sys.stdout.write(json.dumps(line) + "\n")
            sys.stdout.flush()


def _plain(value: Any) -> Any:
    if pmt.is_real(value):
        return _rounded(pmt.to_double(value))
    if pmt.is_tuple(value):
        return [_plain(pmt.tuple_ref(value, index)) for index in range(pmt.length(value))]
    if pmt.is_integer(value) or pmt.is_uint64(value) or pmt.is_bool(value):
        return pmt.to_python(value)
    return str(value)


def _rounded(value: float) -> float | None:
    return float(f"{value:.7g}") if math.isfinite(value) else None


class Trace(Block):
    """For each PDU, a vector of the last `length` readings, to feed a QT GUI Vector Sink.

    Each vector goes out twice: that sink draws the vector after the one it is given, which would be
    an old one.

    Args:
        item: What is read: a position in the PDU's values, or a key of its metadata, where NaN is
            skipped.
    """

    def __init__(self, item: int | str = 0, length: int = 200) -> None:
        self._length = count("length", length, 2, 2**16)
        super().__init__("trace", outputs=[(np.float32, self._length)])
        self.set_output_multiple(2)
        self._item = item if isinstance(item, str) else count("item", item, 0)
        self._readings: deque[float] = deque()
        self._history: deque[float] = deque(maxlen=self._length)
        self.accept("pdus", self._receive)

    def _receive(self, message: Any) -> None:
        facts, values = read_pdu(message)
        if isinstance(self._item, str) and self._item in facts and pmt.is_number(facts[self._item]):
            if not math.isnan(reading := float(pmt.to_python(facts[self._item]))):
                self._readings.append(reading)
        elif isinstance(self._item, int) and self._item < len(values):
            self._readings.append(values[self._item])
        elif "lost" not in facts:
            keys = ", ".join(sorted(facts)) or "none"
            raise InputError(
                f"This PDU has no number {self._item!r}. It has {len(values)} values, and the "
                f"keys {keys}."
            )

    def process(self, inputs: list[Any], outputs: list[Any]) -> int:
        pairs = outputs[0].reshape(-1, 2, self._length)[: len(self._readings)]
        for pair in pairs:
            self._history.append(self._readings.popleft())
            # Until the history is full, the latest reading runs on to the right.
            pair[:] = self._history[-1]
            pair[:, : len(self._history)] = self._history
        return 2 * len(pairs)
