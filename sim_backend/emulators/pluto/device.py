"""What a Pluto does: its settings, its test tones, and its two DMA buffers."""

import errno
import math
import os
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from sdr_otac.arrays import Samples
from sdr_otac.errors import InputError
from sdr_otac.radios.spec import RadioSpec
from sim_backend.emulators.device import Device, Source
from sim_backend.emulators.pluto import transceiver
from sim_backend.emulators.presets import NOMINAL_TX_GAIN_DB
from sim_backend.emulators.queues import Inflow, Outflow
from sim_backend.emulators.server import HOST, Connection
from sim_backend.emulators.timekeeping import STREAM_CREDIT_S, Timekeeper

COMMAND_S = 250e-6
MAX_BLOCK_BYTES = 2**24
OVERFLOW, UNDERFLOW = 4, 1  # bits of each DMA core's status register
DDS_PERIOD = 2**16

_NEW_BUFFER_S = 1e-3
_USB_RATE_HZ = 5e6
_MOST_QUEUED_SAMPLES = 2**24  # the kernel makes fewer blocks than were asked for, if memory runs out
_PIECE = 2**15
_NAP_S = 0.1


def refusal(number: int) -> OSError:
    return OSError(number, os.strerror(number))


@dataclass
class Tone:
    """One of the four test oscillators: two feed I, and two feed Q."""

    phase_millidegrees: int
    cycles: int = 19_797  # in DDS_PERIOD samples
    scale: float = 0.0


@dataclass
class Core:
    """The FPGA's core for one direction. With `factor` 8 it resamples."""

    kernel_buffers: int = 4
    factor: int = 1
    status: int = 0


@dataclass
class Settings:
    """What a Pluto has been told. The defaults are those after power-up."""

    rate_hz: int = 30_720_000
    rx_lo_hz: int = 2_400_000_000
    tx_lo_hz: int = 2_450_000_000
    crystal_hz: int = transceiver.CRYSTAL_HZ
    rx_lo_off: bool = False
    tx_lo_off: bool = False
    gain_mode: str = "slow_attack"
    fir_factor: int | None = None
    fir_taps: int = 0
    fir_on: bool = False
    dac_input: Literal["dds", "zero", "dma"] = "dds"
    tones: list[Tone] = field(default_factory=lambda: [Tone(phase) for phase in (90_000, 90_000, 0, 0)])
    adc: Core = field(default_factory=Core)
    dac: Core = field(default_factory=Core)
    #: How long iiod waits for a block, for any of its clients.
    timeout_s: float = 1.0
    #: Attributes and registers that are kept, and change nothing.
    inert: dict[object, str] = field(default_factory=dict)


@dataclass
class Buffer:
    """A DMA buffer of `size` samples. `parts` says which of I and Q it carries."""

    owner: Connection
    size: int
    parts: slice
    cyclic: bool

    @property
    def width(self) -> int:
        return self.parts.stop - self.parts.start


class Pluto(Device):
    """A Pluto with stock firmware. What it refuses raises `OSError` or `ValueError`."""

    DRIVER = "pluto"
    FAULTS = ("overflow", "underflow")
    NOMINAL_TX_GAIN_DB = NOMINAL_TX_GAIN_DB["pluto"]
    LOWEST_TX_GAIN_DB = transceiver.TX_GAIN_DB[0]

    rx: tuple[Buffer, Inflow] | None = None
    tx: tuple[Buffer, Outflow] | None = None

    def __init__(self, spec: RadioSpec, keeper: Timekeeper, generator: np.random.Generator) -> None:
        if "emulate" in spec.options:
            raise InputError(f"Radio {spec.name!r}: there is one model of emulated Pluto. Remove options.emulate.")
        super().__init__(spec, keeper, generator)

    def address(self, port_number: int) -> str:
        return f"ip:{HOST}:{port_number}"

    def boot(self) -> None:
        self.settings = Settings()
        self._repeating: Samples | None = None
        self._playing: object = None
        self.agc = True
        self.set_tx_gain(-10.0)
        self.set_rx_gain(71.0)
        self.apply()

    def reap(self) -> None:
        if self.rx and self.rx[0].owner.gone:
            self.close_buffer(transmit=False)
        if self.tx and self.tx[0].owner.gone:
            if self.tx[0].cyclic:  # it goes on repeating, until another buffer takes its place
                self.tx = None
            else:
                self.close_buffer(transmit=True)

    def is_open(self, *, transmit: bool) -> bool:
        return (self.tx if transmit else self.rx) is not None

    @property
    def rx_gain_range_db(self) -> tuple[float, float]:
        return transceiver.rx_gain_range_db(self.settings.rx_lo_hz)

    @property
    def source(self) -> Source:
        settings = self.settings
        if settings.tx_lo_off or settings.dac_input == "zero":
            return "none"
        if settings.dac_input == "dds":
            return "tone" if any(tone.scale for tone in settings.tones) else "none"
        if self._repeating is not None:
            return "cyclic" if self._repeating.any() else "none"
        return "stream" if self.tx and self.tx[1].running else "none"

    def before_change(self) -> None:
        """What was heard up to now was heard with the old settings."""
        self.keeper.catch_up()
        if self.rx:
            self.rx[1].take_due()

    def apply(self) -> None:
        """Bring the air into line with the settings."""
        settings = self.settings
        believed = transceiver.CRYSTAL_HZ / settings.crystal_hz
        self.tune(
            rate_hz=settings.rate_hz * believed,
            tx_frequency_hz=settings.tx_lo_hz * believed,
            rx_frequency_hz=0.0 if settings.rx_lo_off else settings.rx_lo_hz * believed,
        )
        self._play()

    def _play(self) -> None:
        settings, source = self.settings, self.source
        # At full attenuation the leakage lies far below any noise floor, and is not worth working out.
        leaks = not settings.tx_lo_off and self.tx_gain_db > self.LOWEST_TX_GAIN_DB
        tones = [(tone.cycles, tone.phase_millidegrees, tone.scale) for tone in settings.tones]
        playing = (source, {"none": leaks, "tone": tones}.get(source))
        if playing == self._playing:
            return
        self._playing = playing
        if source == "cyclic" and self._repeating is not None:
            self.port.start_cyclic(self._repeating)
        elif source == "tone":
            turns = np.arange(DDS_PERIOD) / DDS_PERIOD
            waves = [scale * np.sin(2 * np.pi * (cycles * turns + phase / 360e3)) for cycles, phase, scale in tones]
            self.port.start_cyclic((waves[0] + waves[1] + 1j * (waves[2] + waves[3])).astype(np.complex64))
        elif source == "none" and leaks:
            self.port.start_cyclic(np.zeros(64, np.complex64))
        else:
            self.port.stop()
        self.note_sending()

    def status(self, core: Core) -> int:
        """A core's status register. Its flag also rises whenever no buffer is running."""
        if core is self.settings.dac:
            if self.source not in ("cyclic", "stream"):
                core.status |= UNDERFLOW
        elif self.rx is None or not self.rx[1].running:
            core.status |= OVERFLOW
        return core.status

    def open_buffer(self, buffer: Buffer, *, transmit: bool) -> None:
        self.reap()
        if self.is_open(transmit=transmit):
            raise refusal(errno.EBUSY)
        if 2 * buffer.width * buffer.size > MAX_BLOCK_BYTES:
            raise refusal(errno.ENOMEM)
        core = self.settings.dac if transmit else self.settings.adc
        block = buffer.size * core.factor
        capacity = block * max(1, min(core.kernel_buffers, _MOST_QUEUED_SAMPLES // block))
        if transmit:
            self.keeper.catch_up()
            self.tx = buffer, Outflow(self.keeper, self.port, capacity, self._ran_dry)
            self._repeating, self.settings.dac_input = None, "dma"
            self._play()
            self.spend(_NEW_BUFFER_S)
        else:
            self.spend(_NEW_BUFFER_S)
            self.status(core)
            self.rx = buffer, Inflow(self.keeper, self.port, self.hear, self.keeper.air.time_s, capacity)

    def close_buffer(self, *, transmit: bool) -> None:
        if transmit and self.tx:
            self.keeper.catch_up()
            self.tx[1].end()
            self.tx, self._repeating, self.settings.dac_input = None, None, "dds"
            self._play()
        elif not transmit and self.rx:
            self.rx[1].stop()
            self.rx = None

    def refill(self) -> bytes:
        """The oldest block of the receive queue."""
        if self.rx is None:
            raise refusal(errno.EBADF)
        (buffer, inflow), core = self.rx, self.settings.adc
        count, asked_s = buffer.size * core.factor, self.keeper.air.time_s
        if inflow.next_s + (count - inflow.held) / self.port.true_rate_hz > asked_s + self.settings.timeout_s:
            raise refusal(errno.ETIMEDOUT)
        inflow.attend()
        lost = int(self.generator.integers(1, count // 4 + 2)) if self.suffers("overflow") else 0
        samples = self._collect(inflow, count + lost)
        if lost or inflow.overflowed:
            core.status |= OVERFLOW
            inflow.overflowed = False
            samples = np.delete(samples, slice(count // 2, count // 2 + lost))
        if self.port.true_rate_hz > _USB_RATE_HZ * core.factor:
            arrives_s = asked_s + buffer.size / _USB_RATE_HZ
            self.keeper.wait_until(arrives_s, _NAP_S, mover=inflow, credit_s=STREAM_CREDIT_S)
        if core.factor > 1:
            samples = samples.reshape(-1, core.factor).mean(axis=1)
        codes = np.rint(samples.view(np.float32) * 2048).clip(-2048, 2047).astype("<i2")
        return codes.reshape(-1, 2)[:, buffer.parts].tobytes()

    def _collect(self, inflow: Inflow, count: int) -> Samples:
        """A queue that had filled up starts again once a block has left it."""
        pieces = []
        while count:
            if piece := inflow.read(min(count, _PIECE), _NAP_S):
                pieces.append(piece[1])
                count -= len(piece[1])
            if self.rx is None or self.rx[1] is not inflow:  # it was closed during the wait
                raise refusal(errno.EBADF)
            if not inflow.running and not (count and inflow.held):
                inflow.start(self.keeper.air.time_s)
        return np.concatenate(pieces)

    def push(self, data: bytes) -> None:
        """Hand a block to the transmit DMA."""
        if self.tx is None:
            raise refusal(errno.EBADF)
        buffer, outflow = self.tx
        parts = np.zeros((len(data) // (2 * buffer.width), 2), np.float32)
        parts[:, buffer.parts] = np.frombuffer(data, "<i2").reshape(-1, buffer.width) >> 4  # the top 12 bits
        samples = np.repeat((parts / np.float32(2048)).view(np.complex64).ravel(), self.settings.dac.factor)
        if not outflow.running:
            self.keeper.catch_up()
        if not buffer.cyclic:
            self._stream(outflow, samples)
        elif self._repeating is None:
            self._repeating = samples
            self._play()
        else:
            raise refusal(errno.EBUSY)

    def _stream(self, outflow: Outflow, samples: Samples) -> None:
        outflow.check()
        if outflow.running and self.suffers("underflow"):
            outflow.starve()
        for first in range(0, len(samples), _PIECE):
            piece, fits = samples[first : first + _PIECE], False
            while not fits:
                # A queue never drains below the margin that receivers keep, so a tiny one takes what it is given.
                fits = outflow.room(len(piece), _NAP_S) == len(piece)
                fits |= self.keeper.air.time_s >= outflow.holds_until_s()
                if self.tx is None or self.tx[1] is not outflow:  # it was closed during the wait
                    raise refusal(errno.EBADF)
            if not outflow.running:
                outflow.begin()
                self._play()
            outflow.put(piece)
            if self.source != "stream":  # the oscillator is off, or the DAC listens elsewhere
                self._playing = None
                self._play()

    def _ran_dry(self) -> None:
        self.settings.dac.status |= UNDERFLOW
        self._play()


def dds_cycles(frequency_hz: int, rate_hz: float) -> int:
    """The step of a test oscillator that is asked for `frequency_hz`."""
    return math.floor(transceiver.within(frequency_hz, (0, rate_hz / 2)) * DDS_PERIOD / rate_hz)
