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
from sdr_otac.grc.blocks.pdus import Metadata, make_pdu, metadata, round_of
from sdr_otac.protocol.medium import Loss
from sdr_otac.waveforms.base import clipped


class Decoder(Block):
    """Sends a PDU on `energies` for every packet, and on `sum` and `mean` for every packet that holds its frame.

    With ν a link's power gain, `sum` is Σνλ over the senders and its `weight` is Σν, both over `link_gain`. `mean` is
    their ratio, which needs no knowledge of the gains. A packet without its frame gives empty energies, marked `lost`.

    Args:
        average: The number of frames over which the sum and the weight are averaged.
        clipping: Whether a frame that reaches full scale is lost, as it must be after a radio's converter.
    """

    def __init__(self, link: Link, *, average: int = 1, link_gain: float = 1.0, clipping: bool = False) -> None:
        super().__init__("decoder", inputs=[np.complex64])
        self._waveform, self._code = checked_link(link).waveform, link.make_code()
        self._noise_power = np.array([link.noise_power()]) if self._code.needs_noise_power else None
        self._link_gain = number("link_gain", link_gain, 1e-20, 1e20)
        self._average = count("average", average, 1, 10_000)
        self._clipping = bool(clipping)
        self._outputs = {port: self.offer(port) for port in ("energies", "sum", "mean")}

    def begin(self) -> None:
        self._reader, self._listener = PacketReader(self), self._waveform.listener()
        self._wanted = set(filter(self.connected, self._outputs))
        self._recent: deque[Floats] = deque()
        self._total: Any = 0.0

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
        wanted = round_of(facts, -1)
        reading = self._waveform.decode(samples, None if wanted < 0 else wanted)
        loss = Loss.CLIPPED if self._clipping and clipped(samples) else reading.loss
        if loss is not None:
            self._send("energies", facts | metadata(lost=str(loss)), np.zeros(0))
            return
        round_index = wanted if wanted >= 0 else int(reading.tag or 0)
        facts = facts | metadata(round=round_index)
        energies = self._listener(reading)
        self._send("energies", facts, energies)
        if self._wanted - {"energies"}:
            self._estimate(facts, energies, round_index)

    def _send(self, port: str, facts: Metadata, values: Floats) -> None:
        if port in self._wanted:
            self._outputs[port](make_pdu(facts, values))

    def _estimate(self, facts: Metadata, energies: Floats, round_index: int) -> None:
        estimate = self._code.decode(energies[None], round_index, self._noise_power)
        self._recent.append(np.concatenate([estimate.weighted_sum[0], estimate.weight[0]]) / self._link_gain)
        self._total = self._total + self._recent[-1]
        if len(self._recent) > self._average:
            self._total -= self._recent.popleft()
        averages, dimension = self._total / len(self._recent), estimate.weighted_sum.shape[1]
        total, weight = averages[:dimension], averages[dimension:]
        facts = facts | metadata(weight=float(weight.sum()) / len(weight), frames=len(self._recent))
        self._send("sum", facts, total)
        if (weight > 0).all():
            self._send("mean", facts, total / weight)
