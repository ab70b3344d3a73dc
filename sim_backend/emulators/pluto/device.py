"""What a Pluto does: what it radiates, and its two DMA buffers."""

import errno
import os
from dataclasses import dataclass, replace
from time import monotonic

import numpy as np

from sdr_otac.radios.spec import RadioSpec
from sdr_otac.support.arrays import Samples
from sdr_otac.support.files.settings import validate
from sim_backend.emulators.device import Device, Radiation, TransmitSource, Transmitter
from sim_backend.emulators.pluto import transceiver
from sim_backend.emulators.pluto.state import BOOT_TX_GAIN_DB, Core, PlutoOptions, PlutoState
from sim_backend.emulators.presets import NOMINAL_TX_GAIN_DB
from sim_backend.emulators.queues import Inflow, Outflow
from sim_backend.emulators.server import HOST, Connection
from sim_backend.emulators.timekeeping import STREAM_CREDIT_S, Timekeeper

COMMAND_S = 250e-6
MAX_BLOCK_BYTES = 2**24
#: Bits of each DMA core's status register.
OVERFLOW = 4
UNDERFLOW = 1
#: How long iiod keeps a client that has stopped answering: 10 s, and then six probes 10 s apart.
KEEPALIVE_S = 70.0

_NEW_BUFFER_S = 1e-3
_USB_RATE_HZ = 5e6
# The kernel makes fewer blocks than were asked for, if memory runs out.
_MOST_QUEUED_SAMPLES = 2**24
_PIECE = 2**15
_NAP_S = 0.1
_CALIBRATION_S = 2e-3
_CALIBRATION_TONE = (0.5 * np.exp(2j * np.pi * np.arange(64) / 32)).astype(np.complex64)


def refusal(number: int) -> OSError:
    return OSError(number, os.strerror(number))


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
        self.options = validate(
            PlutoOptions, spec.options.get("emulate", {}), f"Radio {spec.name!r}, options.emulate"
        )
        super().__init__(spec, keeper, generator)

    def address(self, port_number: int) -> str:
        return f"ip:{HOST}:{port_number}"

    def boot(self) -> None:
        self.settings = PlutoState()
        self._repeating: Samples | None = None
        self._playing: object = None
        self._radiating: list[Radiation] = []
        self._link_lost: tuple[float, float] | None = None  # the air's time and the host's
        self.radiated.append(Radiation("calibration", self.settings.tx_lo_hz))
        self.agc = True
        self.set_tx_gain(BOOT_TX_GAIN_DB)
        self.set_rx_gain(71.0)
        self.apply()

    def unplug(self, powered: bool) -> None:
        self.reap()
        if not powered:
            self._link_lost = None
        elif self.tx and self.tx[0].cyclic and not self._link_lost:
            self._link_lost = self.keeper.air.time_s, monotonic()
        radiated = self.radiated.copy()
        super().unplug(powered)
        self.radiated = radiated  # it does not boot until it has power again

    def reap(self) -> None:
        if self.rx and self.rx[0].owner.gone:
            self.close_buffer(transmit=False)
        if self._link_lost:  # nothing tells iiod that its client has gone
            if (
                max(self.keeper.air.time_s - self._link_lost[0], monotonic() - self._link_lost[1])
                >= KEEPALIVE_S
            ):
                self._link_lost = None
                self.close_buffer(transmit=True)
        elif self.tx and self.tx[0].owner.gone:
            if self.tx[0].cyclic:  # it goes on repeating, until another buffer takes its place
                self.tx = None
            else:
                self.close_buffer(transmit=True)

    def transmitter(self) -> Transmitter:
        first = super().transmitter()
        return replace(first, silent=False) if self._powered and self._second_leaks else first

    @property
    def _second_leaks(self) -> bool:
        turned_up = self.settings.second_tx_gain_db > self.LOWEST_TX_GAIN_DB
        return self.options.transmitters > 1 and self.settings.tx_enabled and turned_up

    def is_open(self, *, transmit: bool) -> bool:
        return (self.tx if transmit else self.rx) is not None

    @property
    def rx_gain_range_db(self) -> tuple[float, float]:
        return transceiver.rx_gain_range_db(self.settings.rx_lo_hz)

    @property
    def source(self) -> TransmitSource:
        settings = self.settings
        if settings.tx_enabled and self._self_test("tx") is not None:
            return "tone"
        if not settings.tx_enabled or settings.dac_input == "zero":
            return "none"
        if settings.dac_input == "adc":
            return "stream"
        if settings.dac_input == "dds":
            return "tone" if any(tone.scale for tone in settings.tones) else "none"
        if self._repeating is not None:
            return "cyclic" if self._repeating.any() else "none"
        return "stream" if self.tx and self.tx[1].running else "none"

    def _self_test(self, side: str) -> Samples | None:
        test = self.settings.self_test
        return test[1] if test is not None and test[0] == side else None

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

    def calibrate_transmitter(self) -> None:
        """The transmit quadrature calibration.

        It sends a tone beside the carrier, at full gain whatever the attenuation.
        """
        self.apply()
        self.radiated.append(Radiation("calibration", self.settings.tx_lo_hz))
        self.port.stop()
        self.tune(tx_gain_db=transceiver.TX_GAIN_DB[1] - self.NOMINAL_TX_GAIN_DB)
        self.port.start_cyclic(_CALIBRATION_TONE)
        self.keeper.command(self.keeper.air.time_s + _CALIBRATION_S)
        self.port.stop()
        self.set_tx_gain(self.tx_gain_db)
        self._playing = None

    def _record(self, leaks: bool) -> None:
        source = self.source
        carrier_hz = self.settings.tx_lo_hz
        now = [Radiation("leakage" if source == "none" else source, carrier_hz)] if leaks else []
        if self._second_leaks:
            now.append(Radiation("leakage", carrier_hz, channel=1))
        self.radiated.extend(each for each in now if each not in self._radiating)
        self._radiating = now

    def _play(self) -> None:
        settings = self.settings
        source = self.source
        # At full attenuation the leakage lies far below any noise floor, and is not worth working
        # out.
        leaks = settings.tx_enabled and self.tx_gain_db > self.LOWEST_TX_GAIN_DB
        self._record(leaks)
        tones = [(tone.cycles, tone.phase_millidegrees, tone.scale) for tone in settings.tones]
        test = self._self_test("tx")
        playing = (
            source,
            {"none": leaks, "tone": tones if test is None else test.tobytes()}.get(source),
        )
        if playing == self._playing:
            return
        self._playing = playing
        if source == "cyclic" and self._repeating is not None:
            self.port.start_cyclic(self._repeating)
        elif source == "tone":
            self.port.start_cyclic(settings.test_tones() if test is None else test)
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
            self._repeating = None
            self.settings.dac_input = "dma"
            self._play()
            self.spend(_NEW_BUFFER_S)
        else:
            self.spend(_NEW_BUFFER_S)
            self.status(core)
            self._rx_capacity = capacity
            self.rx = (
                buffer,
                Inflow(self.keeper, self.port, self.hear, self.keeper.air.time_s, capacity),
            )

    def close_buffer(self, *, transmit: bool) -> None:
        if transmit and self.tx:
            self.keeper.catch_up()
            self.tx[1].end()
            self.tx = None
            self._repeating = None
            self.settings.dac_input = "dds"
            self._play()
        elif not transmit and self.rx:
            self.rx[1].stop()
            self.rx = None

    def refill(self) -> bytes:
        """The oldest block of the receive queue."""
        if self.rx is None:
            raise refusal(errno.EBADF)
        (buffer, inflow) = self.rx
        core = self.settings.adc
        count = buffer.size * core.factor
        asked_s = self.keeper.air.time_s
        full_s = inflow.next_s + (count - inflow.held) / self.port.true_rate_hz
        if self.settings.ensm_mode != "fdd" or full_s > asked_s + self.settings.timeout_s:
            raise refusal(errno.ETIMEDOUT)
        inflow.attend()
        # The last block returns to the queue now.
        if not inflow.running and inflow.held <= self._rx_capacity - count:
            inflow.start(self.keeper.air.time_s)
        lost = int(self.generator.integers(1, count // 4 + 2)) if self.suffers("overflow") else 0
        samples = self._collect(inflow, count + lost)
        if lost or inflow.overflowed:
            core.status |= OVERFLOW
            inflow.overflowed = False
            samples = np.delete(samples, slice(count // 2, count // 2 + lost))
        if self.port.true_rate_hz > _USB_RATE_HZ * core.factor:
            arrives_s = asked_s + buffer.size / _USB_RATE_HZ
            self.keeper.wait_until(arrives_s, _NAP_S, mover=inflow, credit_s=STREAM_CREDIT_S)
        if self.settings.loopback == 1:
            samples = np.resize(
                np.complex64(0) if self._repeating is None else self._repeating, len(samples)
            )
        if (test := self._self_test("rx")) is not None:
            samples = np.resize(test, len(samples))
        if core.factor > 1:
            samples = samples.reshape(-1, core.factor).mean(axis=1)
        codes = np.rint(samples.view(np.float32) * 2048).clip(-2048, 2047).astype("<i2")
        return codes.reshape(-1, 2)[:, buffer.parts].tobytes()

    def _collect(self, inflow: Inflow, count: int) -> Samples:
        pieces = []
        while count:
            if piece := inflow.read(min(count, _PIECE), _NAP_S):
                pieces.append(piece[1])
                count -= len(piece[1])
            if self.rx is None or self.rx[1] is not inflow:  # it was closed during the wait
                raise refusal(errno.EBADF)
            if count and not (inflow.running or inflow.held):
                inflow.start(self.keeper.air.time_s)
        return np.concatenate(pieces)

    def push(self, data: bytes) -> None:
        """Hand a block to the transmit DMA."""
        if self.tx is None:
            raise refusal(errno.EBADF)
        buffer, outflow = self.tx
        parts = np.zeros((len(data) // (2 * buffer.width), 2), np.float32)
        # The top 12 bits.
        parts[:, buffer.parts] = np.frombuffer(data, "<i2").reshape(-1, buffer.width) >> 4
        samples = np.repeat(
            (parts / np.float32(2048)).view(np.complex64).ravel(), self.settings.dac.factor
        )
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
            piece = samples[first : first + _PIECE]
            fits = False
            while not fits:
                # A queue never drains below the margin that receivers keep, so a tiny one takes
                # what it is given.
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
