"""Aligned frames to slot energies, and those to the sum and the mean of what was sent."""

from collections import deque
from typing import Any

import numpy as np

from sdr_otac.arrays import Floats
from sdr_otac.errors import InputError
from sdr_otac.grc.blocks.base import Block
from sdr_otac.grc.blocks.link import Link, checked_link
from sdr_otac.grc.blocks.packets import Packet, PacketReader
from sdr_otac.grc.blocks.parameters import count, number
from sdr_otac.grc.blocks.pdus import Metadata, make_pdu, metadata, part_of, round_of
from sdr_otac.waveforms.layout import TAGS
from sdr_otac.waveforms.modem import Modem


class Decoder(Block):
    """Sends a PDU on `energies` for every round, and on `sum` and `mean` for every round that was heard.

    With ν a link's power gain, `sum` is Σνλ over the senders and its `weight` is Σν, both over `link_gain`. `mean` is
    their ratio, which needs no knowledge of the gains. A lost round gives empty energies, marked `lost`.

    A round of several frames comes as a packet for each. It ends with its last, or with a packet of another round.
    Where a recorded run lent a coordinate's slots to something else, it keeps its last mean, and `held` names it.

    Args:
        average: The number of rounds over which the sum and the weight are averaged.
        clipping: Whether a frame that reaches full scale is lost, as it must be after a radio's converter.
    """

    def __init__(self, link: Link, *, average: int = 1, link_gain: float = 1.0, clipping: bool = False) -> None:
        super().__init__("decoder", inputs=[np.complex64])
        self._waveform, self._code = checked_link(link).waveform, link.make_code()
        self._link = link
        self._noise_power = np.array([link.noise_power()]) if self._code.needs_noise_power else None
        self._link_gain = number("link_gain", link_gain, 1e-20, 1e20)
        self._average = count("average", average, 1, 10_000)
        self._clipping = bool(clipping)
        self._outputs = {port: self.offer(port) for port in ("energies", "sum", "mean")}

    def begin(self) -> None:
        self._reader, self._modem = PacketReader(self), Modem(self._waveform, clipping=self._clipping)
        self._open: Metadata | None = None  # the tags of the round that is being heard
        self._round, self._part = -1, -1
        self._wanted = set(filter(self.connected, self._outputs))
        self._recent: deque[Floats] = deque()
        self._total: Any = 0.0
        self._mean: Floats = np.zeros(self._link.dimension)

    def process(self, inputs: list[Any], outputs: list[Any]) -> int:
        first = self.nitems_read(0)
        while (packet := self._reader.read(inputs[0][self.nitems_read(0) - first :])) is not None:
            self._decode(packet)
        return 0

    def _decode(self, packet: Packet) -> None:
        facts, samples = packet
        if len(samples) > self._waveform.capture_samples:
            raise InputError(
                f"A packet has {len(samples):,} samples, and an aligned frame {self._waveform.capture_samples:,}. "
                "Put a Frame Synchroniser with the same link before this block."
            )
        parts, round_index, part = self._waveform.parts, round_of(facts, -1), part_of(facts)
        part, fault = 0 if parts == 1 else part, None
        if round_index < 0 or part is None:
            found = self._waveform.decode(samples)
            if found.tag is not None and (round_index < 0 or found.tag == round_index % TAGS):
                round_index, part = found.tag if round_index < 0 else round_index, found.part
                facts = facts | metadata(round=round_index)
            elif part is None:
                return  # the round's other frames hold copies of its slots
            else:
                fault = found.loss
        if parts > 1 and round_index == self._round:
            if part % TAGS == self._part % TAGS:
                return  # a `tones` frame that has stayed on the air
            if self._open is not None and (later := self._part + (part - self._part) % TAGS) < parts:
                part = later  # a search knows only the low bits
        if self._open is not None and (round_index != self._round or part < self._part):
            self._finish(self._open)
        if self._open is None:
            self._open = {key: value for key, value in facts.items() if key != "part"}
            self._modem.listen(max(round_index, 0))
        self._round, self._part = round_index, part
        self._modem.hear(samples, part, fault)
        if part == parts - 1:
            self._finish(self._open)

    def _finish(self, facts: Metadata) -> None:
        reception, self._open = self._modem.finish(), None
        if reception.loss is not None:
            self._send("energies", facts | metadata(lost=str(reception.loss)), np.zeros(0))
            return
        self._send("energies", facts, reception.energies)
        if self._wanted - {"energies"}:
            self._estimate(facts, reception.energies, self._round)

    def _send(self, port: str, facts: Metadata, values: Floats) -> None:
        if port in self._wanted:
            self._outputs[port](make_pdu(facts, values))

    def _estimate(self, facts: Metadata, energies: Floats, round_index: int) -> None:
        estimate = self._code.decode(energies[None], round_index, self._noise_power)
        if (lent := self._link.lent_coordinate(round_index)) is not None:
            estimate.weighted_sum[0, lent] = self._mean[lent] * estimate.weight[0, 0]
            facts = facts | metadata(held=lent)
        self._recent.append(np.concatenate([estimate.weighted_sum[0], estimate.weight[0]]) / self._link_gain)
        self._total = self._total + self._recent[-1]
        if len(self._recent) > self._average:
            self._total -= self._recent.popleft()
        averages, dimension = self._total / len(self._recent), estimate.weighted_sum.shape[1]
        total, weight = averages[:dimension], averages[dimension:]
        facts = facts | metadata(weight=float(weight.sum()) / len(weight), frames=len(self._recent))
        self._send("sum", facts, total)
        if (weight > 0).all():
            self._mean = total / weight
            self._send("mean", facts, self._mean)
