"""Aligned frames to slot energies, and those to the sum and the mean of what was sent."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pmt

from sdr_otac.grc.blocks.base import Block
from sdr_otac.grc.blocks.link import Link, checked_link
from sdr_otac.grc.blocks.packets import Packet, PacketReader
from sdr_otac.grc.blocks.parameters import count, number
from sdr_otac.grc.blocks.pdus import COUNTED_FROM, Metadata, make_pdu, metadata, part_of, round_of
from sdr_otac.grc.estimator import Estimator
from sdr_otac.grc.rounds import RoundCount
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.support.arrays import Floats, Samples
from sdr_otac.support.errors import InputError
from sdr_otac.waveforms.layout import TAGS
from sdr_otac.waveforms.modem import Modem, Reception


class _PlacedFrame(NamedTuple):
    """A packet, and its place. `round_index` is −1 if that is unknown."""

    facts: Metadata
    samples: Samples
    round_index: int
    part: int
    fault: Loss | None

    def is_same_as(self, other: "_PlacedFrame") -> bool:
        return self.round_index == other.round_index and self.part == other.part


class Decoder(Block):
    """Sends a PDU on `energies` for every round, and on `sum` and `mean` for those it heard.

    With ν a link's power gain, `sum` is Σνλ over the senders and its `weight` is Σν, both over
    `link_gain`. `mean` is their ratio, which needs no knowledge of the gains. It is left out while
    the weight is mostly noise. A lost round gives empty energies, marked `lost`.

    Where `sum` or `mean` is connected, a round that was read off the air is checked against its
    slots, and corrected by a multiple of 256. While it is in doubt, it is lost as `no_sync`.

    A round of several frames comes as a packet for each. It ends with its last, or with two packets
    in a row of others. Where a recorded run's equaliser used a coordinate's slots, that keeps
    its last mean, and `held` names it.

    Args:
        average: The number of rounds over which the sum and the weight are averaged.
        clipping: Whether a frame that reaches full scale is lost, as it must be after a radio's
            converter.
    """

    def __init__(
        self, link: Link, *, average: int = 1, link_gain: float = 1.0, clipping: bool = False
    ) -> None:
        super().__init__("decoder", inputs=[np.complex64])
        self._link = checked_link(link)
        self._waveform = link.waveform
        code = link.make_code()
        noise_power = link.noise_power() if code.needs_noise_power else None
        self._link_gain = number("link_gain", link_gain, 1e-20, 1e20)
        rounds = count("average", average, 1, 10_000)
        self._estimator = Estimator(code, link.waveform, noise_power, rounds)
        self._clipping = bool(clipping)
        self._outputs = {port: self.offer(port) for port in ("energies", "sum", "mean")}

    def begin(self) -> None:
        self._packets = PacketReader(self)
        self._modem = Modem(self._waveform, clipping=self._clipping)
        self._open: _PlacedFrame | None = None  # the first frame of the round that is being heard
        # The last frame, if it did not go on with that round.
        self._stray: _PlacedFrame | None = None
        self._round = -1
        self._part = -1
        self._count: RoundCount | None = None
        self._wanted = set(filter(self.connected, self._outputs))
        self._mean: Floats = np.zeros(self._link.dimension)
        self._estimator.clear()

    def process(self, inputs: list[Any], outputs: list[Any]) -> int:
        first = self.nitems_read(0)
        while (packet := self._packets.read(inputs[0][self.nitems_read(0) - first :])) is not None:
            if (frame := self._place(packet)) is not None:
                self._take(frame)
        return 0

    def _place(self, packet: Packet) -> _PlacedFrame | None:
        """Read off a frame what its tags do not say."""
        facts, samples = packet
        if len(samples) > self._waveform.capture_samples:
            raise InputError(
                f"A packet has {len(samples):,} samples, and an aligned frame "
                f"{self._waveform.capture_samples:,}. Put a Frame Synchroniser with the same link "
                "before this block."
            )
        round_index = round_of(facts, -1)
        part = 0 if self._waveform.parts == 1 else part_of(facts)
        fault = None
        if round_index < 0 or part is None:
            found = self._waveform.decode(samples)
            if found.tag is not None and round_index < 0:
                round_index = found.tag
                part = found.part
                facts = metadata(round=round_index, **{COUNTED_FROM: -1}) | facts
            elif found.tag == round_index % TAGS:
                part = found.part
            elif part is None:
                return None  # the round's other frames hold copies of its slots
            else:
                fault = found.loss
        return _PlacedFrame(facts, samples, round_index, part, fault)

    def _take(self, frame: _PlacedFrame) -> None:
        """Add a frame to the open round. Two frames in a row of other rounds end that round."""
        parts = self._waveform.parts
        step = (frame.part - self._part) % TAGS  # a search knows only the low bits
        if parts > 1 and frame.round_index == self._round and step == 0:
            return  # a `tones` frame that has stayed on the air
        if self._open is None:
            self._open = frame
            self._round = frame.round_index
            self._modem.listen(max(frame.round_index, 0))
            self._hear(frame, frame.part)
        elif frame.round_index == self._round and step < min(parts - self._part, TAGS // 2):
            self._stray = None
            self._hear(frame, self._part + step)
        elif self._stray is None or self._stray.is_same_as(frame):
            self._stray = frame
        else:
            stray = self._stray
            self._stray = None
            self._finish(self._open)
            self._take(stray)
            self._take(frame)

    def _hear(self, frame: _PlacedFrame, part: int) -> None:
        self._part = part
        self._modem.hear(frame.samples, part, frame.fault)
        if self._open is not None and part == self._waveform.parts - 1:
            self._finish(self._open)

    def _finish(self, first: _PlacedFrame) -> None:
        reception = self._modem.finish()
        self._open = None
        facts = {
            key: value for key, value in first.facts.items() if key not in ("part", COUNTED_FROM)
        }
        round_index = first.round_index
        loss = reception.loss
        if COUNTED_FROM in first.facts and round_index >= 0:
            round_index, loss = self._counted(first, reception)
            facts |= metadata(round=round_index)
        if loss is not None:
            self._send("energies", facts | metadata(lost=str(loss)), np.zeros(0))
            return
        self._send("energies", facts, reception.energies)
        if self._wanted - {"energies"}:
            self._estimate(facts, reception, round_index)

    def _counted(self, frame: _PlacedFrame, reception: Reception) -> tuple[int, Loss | None]:
        """The whole round of a frame that told only its low bits."""
        first = pmt.to_long(frame.facts[COUNTED_FROM])
        tag = frame.round_index % TAGS
        if self._count is None or self._count.first != first:
            self._count = RoundCount(first, self._waveform.round_samples)
        if reception.loss is not None:
            return self._count.likeliest(tag), reception.loss
        # The powers may then be anybody's own.
        if not (self._estimator.shuffled and self._wanted - {"energies"}):
            return self._count.guess(tag), None
        position = pmt.to_long(frame.facts["frame_start"]) if "frame_start" in frame.facts else 0
        found = self._count.read(tag, partial(self._estimator.mismatch, reception), position)
        return (self._count.likeliest(tag), Loss.NO_SYNC) if found is None else (found, None)

    def _send(self, port: str, facts: Metadata, values: Floats) -> None:
        if port in self._wanted:
            self._outputs[port](make_pdu(facts, values))

    def _estimate(self, facts: Metadata, reception: Reception, round_index: int) -> None:
        estimate = self._estimator.decode(reception, round_index)
        held = self._link.equaliser_coordinate(round_index)
        if held is not None:
            estimate.weighted_sum[0, held] = self._mean[held] * estimate.weight[0, 0]
            facts = facts | metadata(held=held)
        total, weight, rounds, clear = self._estimator.add(reception, estimate)
        facts = facts | metadata(weight=float(weight.mean()) / self._link_gain, frames=rounds)
        self._send("sum", facts, total / self._link_gain)
        if clear:
            self._mean = total / weight
            self._send("mean", facts, self._mean)
