"""Timed bursts through the product's SoapySDR driver.

GNU Radio's own Soapy sink ignores `tx_time`.
"""

import math
import time
from contextlib import ExitStack
from typing import Any

import numpy as np

from sdr_otac.grc import supervision
from sdr_otac.grc.blocks.base import Block
from sdr_otac.grc.blocks.hardware import check_tx_gain, make_radios
from sdr_otac.grc.blocks.packets import Packet, PacketReader
from sdr_otac.grc.blocks.parameters import number
from sdr_otac.grc.blocks.schedule import FIRST_LEAD_S, BurstTimetable, checked_period_s
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.support.errors import InputError


class BurstSink(Block):
    """Sends each packet of a tagged stream as one burst, and reports on `status` what became of it.

    A packet starts at its `tx_time` tag, or else at the next free multiple of `period_s` on the
    radio's clock, which starts at 0. Several `radios` have an input each, and their addresses are
    separated by semicolons. They take one time from their common PPS, and their packets start
    together. Radios are open only while the flowgraph runs.
    """

    def __init__(
        self,
        address: str,
        frequency_hz: float,
        rate_hz: float,
        *,
        radios: int = 1,
        max_tx_gain_db: float,
        tx_gain_db: float = 0.0,
        period_s: float = 0.1,
        options: dict[str, Any] | None = None,
    ) -> None:
        self._ceiling_db = number("max_tx_gain_db", max_tx_gain_db, -200, 200)
        self._wanted_db = self._gain_db = check_tx_gain(tx_gain_db, self._ceiling_db)
        gains = {"max_tx_gain_db": self._ceiling_db, "tx_gain_db": self._gain_db}
        listed = str(address).split(";")
        self._radios = make_radios(
            "soapy", listed, frequency_hz, rate_hz, options=options or {}, **gains
        )
        if len(listed) != radios:
            raise InputError(
                f"The block has {radios} radios and {len(listed)} addresses. Separate those by "
                "semicolons."
            )
        self._period_s = checked_period_s(period_s)
        super().__init__("burst_sink", inputs=[np.complex64] * len(listed))
        self._send_status = self.offer("status")
        self._opened = ExitStack()
        supervision.unwind_on_signals()

    def set_tx_gain_db(self, tx_gain_db: float) -> None:
        """The gain of the bursts after this one."""
        with self.guarded():
            self._wanted_db = check_tx_gain(tx_gain_db, self._ceiling_db)

    def begin(self) -> None:
        for radio in self._radios:
            self._opened.enter_context(radio)
            if not radio.capabilities.timed:
                raise InputError(
                    f"Radio {radio.name!r} has no clock, so it cannot send timed bursts. Use a "
                    "USRP."
                )
        if len(self._radios) > 1:
            self._radios[0].share_time(list(self._radios[1:]))
        self._readers = [PacketReader(self, port) for port in range(len(self._radios))]
        self._schedule = BurstTimetable(
            self._period_s, self._radios[0].tuning.rate_hz, self._radios[0].now
        )
        self._gain_db = math.nan

    def end(self) -> None:
        self._opened.close()

    def process(self, inputs: list[Any], outputs: list[Any]) -> int:
        if self._schedule.must_wait(self):
            time.sleep(FIRST_LEAD_S)
            return 0
        # The inputs are read in step, or the end of one stream would end the block before the
        # others were read.
        available = min(map(len, inputs))
        packets = [
            reader.read(samples[:available])
            for reader, samples in zip(self._readers, inputs, strict=True)
        ]
        lengths = {None if packet is None else len(packet.samples) for packet in packets}
        if len(lengths) > 1:
            raise InputError(
                "Packets that are sent together must have the same length. Give the encoders one "
                "link."
            )
        if whole := [packet for packet in packets if packet is not None]:
            self._send(whole)
        return 0

    def _send(self, packets: list[Packet]) -> None:
        if (wanted_db := self._wanted_db) != self._gain_db:
            for radio in self._radios:
                radio.set_gains(tx_gain_db=wanted_db)
            self._gain_db = wanted_db
        tags = packets[0].tags
        tick = self._schedule.next_tick(tags)
        for other in packets[1:]:
            if "tx_time" in other.tags and self._schedule.tick_of(other.tags["tx_time"]) != tick:
                raise InputError(
                    "Packets that are sent together start at the tx_time of the first input, and "
                    "another input has a different one. Give them the same, or tag the first alone."
                )
        for radio, packet in zip(self._radios, packets, strict=True):
            radio.send_at(packet.samples, tick)
        losses = [loss for radio in self._radios if (loss := radio.finish_send()) is not None]
        loss = losses[0] if losses else None
        if Loss.LATE in losses:  # from which the timetable learns
            loss = Loss.LATE
        self._send_status(self._schedule.conclude(tags, tick, loss))
