"""What GNU Radio's own blocks need on a USRP: a safe address, timed bursts, and a ceiling."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pmt

from sdr_otac.grc import supervision
from sdr_otac.grc.blocks.base import Block
from sdr_otac.grc.blocks.hardware import check_tx_gain
from sdr_otac.grc.blocks.packets import Packet, PacketReader, PacketWriter
from sdr_otac.grc.blocks.parameters import number
from sdr_otac.grc.blocks.pdus import Metadata
from sdr_otac.grc.blocks.schedule import FIRST_LEAD_S, BurstTimetable, checked_period_s, to_ticks
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.addresses import soapy_arguments
from sdr_otac.radios.soapy.connection import connect
from sdr_otac.radios.soapy.gain import TransmitGain
from sdr_otac.radios.soapy.stream import GUARD_S, RX
from sdr_otac.radios.soapy.transmitter import TAIL
from sdr_otac.radios.spec import RadioSpec
from sdr_otac.support.errors import InputError

#: How long after a burst's end its report may take.
_PATIENCE_S = 2.0
_NAP_S = 0.002


def _spec(address: str) -> RadioSpec:
    return RadioSpec(name="radio0", driver="soapy", address=address, receive_only=True)


def uhd_address(address: str) -> str:
    """A USRP's address as UHD's own blocks take it.

    An empty one would make UHD search the network, so it becomes a type that no device has.

    >>> uhd_address("driver=uhd,type=b200,serial=31A")
    'type=b200,serial=31A'
    """
    if not address:
        return "type=no_address"
    arguments = soapy_arguments(_spec(address))
    if arguments.pop("driver") != "uhd":
        raise InputError(
            f"UHD's blocks need an address with driver=uhd, not {address!r}. For this radio use "
            "the flowgraphs usrp_sender and usrp_listener, which go through SoapySDR."
        )
    return ",".join(f"{key}={value}" for key, value in arguments.items())


def soapy_source(
    address: str, frequency_hz: float, rate_hz: float, rx_gain_db: float, antenna: str = ""
) -> Any:
    """GNU Radio's Soapy source, set up as the driver `soapy` sets a radio up.

    Companion's own block for it sets a bandwidth of 0, which a B2xx takes for 200 kHz, and switches
    an AGC off that may not be there, which an X3x0 or N3xx refuses.

    Args:
        antenna: If empty, "TX/RX" where there is one.
    """
    from gnuradio import soapy

    spec = _spec(address)
    arguments = soapy_arguments(spec)
    source = soapy.source(f"driver={arguments['driver']}", "fc32", 1, address, "", [""], [""])
    source.set_sample_rate(0, rate_hz)
    if antenna or "TX/RX" in source.list_antennas(0):
        source.set_antenna(0, antenna or "TX/RX")
    source.set_frequency(0, frequency_hz)
    if source.has_gain_mode(0):
        source.set_gain_mode(0, False)
    source.set_gain(0, rx_gain_db)
    # The source believes a B2xx that denies tracking its IQ balance. SoapySDR hands out the same
    # device again.
    device = connect(spec, arguments)
    try:
        device.setIQBalanceMode(RX, 0, False)
    finally:
        device.close()
    return source


@dataclass
class _QueuedBurst:
    """A burst on its way.

    Its times are the radio's ticks, but for `overdue_at`, which is the host's.
    """

    tags: Metadata
    tick: int
    queued: int
    ends: int
    overdue_at: float
    loss: Loss | None = None
    acknowledged: bool = False


class UsrpGuard(Block):
    """Goes before a UHD USRP Sink, makes each packet a timed burst, and limits the sink's gain.

    A packet starts at its `tx_time` tag, or else at the next free multiple of `period_s` on the
    radio's clock. It gets zeros before it, in which the transmitter switches on, and after it. Its
    other tags go to `status` and not to the sink, where `tx_command` could raise the gain. One
    burst is on its way at a time. The sink's `async_msgs`, connected to `reports`, tell what became
    of it.

    Args:
        sink: Returns the sink, whose length tag must be `packet_len`. It is first called when the
            flowgraph starts.
    """

    def __init__(
        self,
        sink: Callable[[], Any],
        *,
        max_tx_gain_db: float,
        tx_gain_db: float = 0.0,
        period_s: float = 0.1,
    ) -> None:
        self._ceiling_db = number("max_tx_gain_db", max_tx_gain_db, -200, 200)
        self._wanted_db = check_tx_gain(tx_gain_db, self._ceiling_db)
        self._period_s = checked_period_s(period_s)
        super().__init__("usrp_guard", [np.complex64], [np.complex64])
        self._sink = sink
        self._writer = PacketWriter(self)
        self._gain: TransmitGain | None = None
        self._burst: _QueuedBurst | None = None
        self._send_status = self.offer("status")
        self.accept("reports", self._note)
        supervision.unwind_on_signals()

    def set_tx_gain_db(self, tx_gain_db: float) -> None:
        """The gain of the bursts after this one."""
        with self.guarded():
            self._wanted_db = check_tx_gain(tx_gain_db, self._ceiling_db)

    def begin(self) -> None:
        sink = self._sink()
        scale = sink.get_gain_range(0)
        self._lowest_db = scale.start()
        self._gain_db = math.nan
        self._rate_hz = sink.get_samp_rate()
        self._gain = TransmitGain(
            "radio0",
            scale.start(),
            scale.step(),
            lambda gain_db: sink.set_gain(gain_db, 0),
            lambda: sink.get_gain(0),
        )
        self._gain.turn_down()
        number("max_tx_gain_db", self._ceiling_db, scale.start(), scale.stop())
        self._schedule = BurstTimetable(self._period_s, self._rate_hz, self._now)
        self._reader = PacketReader(self)
        self._burst = None
        self._writer.clear()

    def end(self) -> None:
        if self._gain is not None:
            self._gain.turn_down()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if self._burst else 1]

    def process(self, inputs: list[Any], outputs: list[Any]) -> int:
        if self._burst is None:
            if self._schedule.must_wait(self):
                time.sleep(FIRST_LEAD_S)
            elif (packet := self._reader.read(inputs[0])) is not None:
                self._queue(packet)
        elif not self._writer.waiting:
            self._follow(self._burst)
        return self._writer.write(outputs[0])

    def _now(self) -> int:
        now = self._sink().get_time_now(0)
        return to_ticks(now.get_full_secs(), now.get_frac_secs(), self._rate_hz)

    def _queue(self, packet: Packet) -> None:
        if not np.isfinite(packet.samples).all():
            raise InputError("A radio cannot send NaN or infinity.")
        if self._gain is not None and (wanted_db := self._wanted_db) != self._gain_db:
            self._gain.choose(number("tx_gain_db", wanted_db, self._lowest_db, self._ceiling_db))
            self._gain_db = wanted_db
        guard = math.ceil(GUARD_S * self._rate_hz)
        now = self._now()
        tick = self._schedule.next_tick(packet.tags)
        if tick - guard <= now:  # the radio would drop only the beginning, and send the rest
            self._send_status(self._schedule.conclude(packet.tags, tick, Loss.LATE))
            return
        clipped = packet.samples.view(np.float32).clip(-1, 1).view(np.complex64)
        samples = np.concatenate([np.zeros(guard, np.complex64), clipped, TAIL])
        ends = tick - guard + len(samples)
        overdue_at = time.monotonic() + (ends - now) / self._rate_hz + _PATIENCE_S
        self._burst = _QueuedBurst(packet.tags, tick, queued=now, ends=ends, overdue_at=overdue_at)
        tags = {"tx_time": self._schedule.tx_time(tick - guard)}
        self._writer.waiting.append(Packet(tags, samples))

    def _follow(self, burst: _QueuedBurst) -> None:
        """Wait a little for the burst to be over.

        One that was late or ran dry may never be acknowledged.
        """
        if not (burst.acknowledged or (burst.loss and self._now() >= burst.ends)):
            if time.monotonic() < burst.overdue_at:
                time.sleep(_NAP_S)
                return
            burst.loss = burst.loss or Loss.OFFLINE
        self._burst = None
        self._send_status(self._schedule.conclude(burst.tags, burst.tick, burst.loss))

    def _note(self, message: Any) -> None:
        """Take one of the sink's reports: a pair of a name and a dictionary."""
        burst = self._burst
        facts = pmt.cdr(message)
        if burst is None:
            return
        listed = pmt.dict_ref(facts, pmt.intern("event_code"), pmt.PMT_NIL)
        stamp = pmt.dict_ref(facts, pmt.intern("time_spec"), pmt.PMT_NIL)
        events = {str(pmt.nth(index, listed)) for index in range(pmt.length(listed))}
        if pmt.is_pair(stamp):
            seconds = pmt.to_python(pmt.car(stamp))
            tick = to_ticks(seconds, pmt.to_double(pmt.cdr(stamp)), self._rate_hz)
            if tick < (burst.tick if events == {"burst_ack"} else burst.queued) - 1:
                return  # about an earlier burst
        burst.acknowledged |= "burst_ack" in events
        if events - {"burst_ack"}:
            burst.loss = burst.loss or (Loss.LATE if "time_error" in events else Loss.SHORT)
