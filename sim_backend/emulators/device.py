"""What an emulated Pluto and USRP share: gains, AGC, faults, and a view of their antennas."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import monotonic
from typing import ClassVar, Literal, Self

import numpy as np

from sdr_otac.radios.spec import RadioSpec
from sdr_otac.support.arrays import Samples
from sdr_otac.support.notices import Notice
from sim_backend.air import impairments
from sim_backend.emulators.server import Connection
from sim_backend.emulators.timekeeping import Timekeeper

TransmitSource = Literal["none", "cyclic", "tone", "stream"]
Fault = Literal["overflow", "underflow", "late", "gap", "lockup"]

#: The receive gain at which the `[air]` table's noise floor holds.
NOMINAL_RX_GAIN_DB = 30.0
_AGC_TARGET_DBFS = -12.0


@dataclass(frozen=True)
class Transmitter:
    """A transmitter, seen from its antenna.

    Attributes:
        silent: Nothing leaves the antenna or is queued to, not even LO leakage, or the gain is at
            its lowest.
        source: What feeds it: a repeating buffer, a test tone, or streamed samples and bursts.
        highest_gain_db: The highest gain at which it has had a source; None if it never had one.
        is_open: A program holds a transmit buffer or stream.
    """

    silent: bool
    source: TransmitSource
    gain_db: float
    highest_gain_db: float | None
    is_open: bool


@dataclass(frozen=True)
class Radiation:
    """Something that began to leave a transmitter.

    Its `kind` is a `TransmitSource`, LO "leakage" alone, or a "calibration" tone.
    """

    kind: Literal["cyclic", "tone", "stream", "leakage", "calibration"]
    frequency_hz: float
    channel: int = 0


@dataclass(frozen=True)
class Receiver:
    """A receiver's settings, and whether a program holds a receive buffer or stream.

    Attributes:
        iq_tracking: A B2xx is adapting its IQ balance to what it hears.
    """

    agc: bool
    gain_db: float
    is_open: bool
    iq_tracking: bool = False


class Device(ABC):
    """An emulated radio.

    Every method but `serve` is called with the timekeeper's condition held.
    """

    #: The real driver that works it, and the faults that it can be given.
    DRIVER: ClassVar[str]
    FAULTS: ClassVar[tuple[Fault, ...]]
    #: The transmit gain at which the `[air]` table's link SNR holds, and the lowest.
    NOMINAL_TX_GAIN_DB: float
    LOWEST_TX_GAIN_DB: ClassVar[float]

    #: Warnings about its `options.emulate`.
    notices: Sequence[Notice] = ()

    def __init__(self, spec: RadioSpec, keeper: Timekeeper, generator: np.random.Generator) -> None:
        self.name = spec.name
        self.keeper = keeper
        self.port = keeper.air.port(spec.name)
        self.generator = generator
        self.plugged = self._powered = True
        self.stalled = False
        self.faults: list[Fault] = []
        self.agc = False
        self.tx_gain_db = self.LOWEST_TX_GAIN_DB
        self.rx_gain_db = NOMINAL_RX_GAIN_DB
        self.connections: set[Connection] = set()
        self.radiated: deque[Radiation] = deque(maxlen=4096)
        self._highest_gain_db: float | None = None
        self._busy_until_s = 0.0
        self.boot()

    @abstractmethod
    def address(self, port_number: int) -> str:
        """How the real driver names it."""

    @abstractmethod
    def reap(self) -> None:
        """Take back what clients that have gone still hold."""

    @abstractmethod
    def boot(self) -> None:
        """Take the state that it has after power-up."""

    @property
    @abstractmethod
    def source(self) -> TransmitSource: ...

    @property
    @abstractmethod
    def rx_gain_range_db(self) -> tuple[float, float]: ...

    @abstractmethod
    def is_open(self, *, transmit: bool) -> bool: ...

    def serve(self, converse: Callable[[Self, Connection], None], connection: Connection) -> None:
        """Let `converse` answer one client until it goes."""
        with self.keeper.changed:
            if not self.plugged:
                return
            self.connections.add(connection)
        try:
            converse(self, connection)
        finally:
            with self.keeper.changed:
                connection.is_cut = True
                self.connections.discard(connection)
                self.reap()

    def unplug(self, powered: bool) -> None:
        self.plugged = self.stalled = False
        for connection in self.connections:
            connection.cut()
        if not powered:
            self.port.stop()
        self.reap()
        if not powered:
            self._powered = False
            self.boot()
            self.port.stop()

    def plug(self) -> None:
        if not self._powered:
            self.boot()
        self.plugged = self._powered = True

    def transmitter(self) -> Transmitter:
        silent = self.tx_gain_db <= self.LOWEST_TX_GAIN_DB or not self.port.radiated_power()
        return Transmitter(
            silent, self.source, self.tx_gain_db, self._highest_gain_db, self.is_open(transmit=True)
        )

    def receiver(self) -> Receiver:
        return Receiver(self.agc, self.rx_gain_db, self.is_open(transmit=False))

    def answers(self, connection: Connection, within_s: float = math.inf) -> bool:
        """Sit out a stall. False if it lasts longer than `within_s`."""
        deadline = monotonic() + within_s
        while self.stalled and not connection.is_cut:
            if monotonic() >= deadline:
                return False
            self.keeper.changed.wait(min(0.05, deadline - monotonic()))
            if connection.gone:
                raise ConnectionResetError
        if connection.is_cut:
            raise ConnectionResetError
        return True

    def spend(self, latency_s: float) -> None:
        """A command takes time.

        Those of one radio follow one another; those of different radios overlap.
        """
        self.keeper.command(self._busy_until_s + latency_s)
        self._busy_until_s = self.keeper.air.time_s

    def suffers(self, fault: Fault) -> bool:
        """Whether this fault is due.

        It is once for each injection, and an overflow also by the air's `drop_probability`.
        """
        if fault in self.faults:
            self.faults.remove(fault)
            return True
        return (
            fault == "overflow"
            and self.generator.random() < self.keeper.air.settings.drop_probability
        )

    def tune(self, **controls: float) -> None:
        """Give the port those of its controls that change."""
        if changes := {
            key: value
            for key, value in controls.items()
            if getattr(self.port.controls, key) != value
        }:
            self.port.tune(**changes)

    def set_tx_gain(self, gain_db: float) -> None:
        self.tx_gain_db = gain_db
        self.tune(tx_gain_db=gain_db - self.NOMINAL_TX_GAIN_DB)
        self.note_sending()

    def set_rx_gain(self, gain_db: float) -> None:
        self.rx_gain_db = gain_db
        self.tune(rx_gain_db=gain_db - NOMINAL_RX_GAIN_DB)

    def note_sending(self) -> None:
        if (
            self._highest_gain_db is None or self.tx_gain_db > self._highest_gain_db
        ) and self.source != "none":
            self._highest_gain_db = self.tx_gain_db

    def hear(self, count: int, start_s: float) -> Samples:
        """`count` samples from the air's time `start_s`.

        The AGC brings them to one level, whatever was sent.
        """
        if not self.agc:
            return self.port.receive_from(count, start_s)
        self.set_rx_gain(NOMINAL_RX_GAIN_DB)
        samples = self.port.receive_from(count, start_s)
        level_dbfs = 10 * math.log10(np.vdot(samples, samples).real / count + 1e-12)
        low_db, high_db = self.rx_gain_range_db
        self.set_rx_gain(
            min(max(round(NOMINAL_RX_GAIN_DB + _AGC_TARGET_DBFS - level_dbfs), low_db), high_db)
        )
        gain = np.float32(impairments.amplitude(self.rx_gain_db - NOMINAL_RX_GAIN_DB))
        return impairments.quantise(samples * gain, 12)
