"""The radio interface.

Samples are complex64 with full scale 1.0; times are whole ticks of the radio's sample clock.
"""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

from sdr_otac.method.protocol.medium import Loss
from sdr_otac.support.arrays import Samples
from sdr_otac.support.errors import InputError
from sdr_otac.support.plugins.members import Extensible, Form


@dataclass(frozen=True)
class Capabilities:
    """What an open radio can do.

    Attributes:
        cyclic: It can repeat a buffer until told to stop (`start_cyclic`).
        timed: It has a clock, and starts on a given tick (`now`, `send_at`, `arm_capture`).
        transmit: It has a transmitter.
        blocking: Its calls wait for a device, so a bench works it from a thread of its own. Radios
            in virtual time do not, and are worked in turn, which keeps them repeatable.
        offsets_lo: It can keep its oscillator off the carrier (`options.lo_offset_hz`).
    """

    cyclic: bool
    timed: bool
    transmit: bool
    tx_gain_range_db: tuple[float, float]
    rx_gain_range_db: tuple[float, float]
    blocking: bool = True
    offsets_lo: bool = False


@dataclass(frozen=True)
class Tuning:
    """The settings in force, as read back from the radio.

    `tx_gain_db` is the gain used while it sends.
    """

    frequency_hz: float
    rate_hz: float
    tx_gain_db: float
    rx_gain_db: float
    carrier_trim_ppm: float = 0.0


@dataclass(frozen=True)
class Capture:
    """Received samples. With a `fault` they may be fewer than asked for, and must not be used."""

    samples: Samples
    fault: Loss | None = None


class Radio(Extensible, ABC):
    """A half-duplex radio, and a context manager that leaves its transmitter silent.

    No call waits for ever. A device that is gone or stalled raises `RadioError`, after which
    `close` and `open` may bring it back. A passing fault, such as an overflow or a missed deadline,
    is returned as a `Loss`.

    Attributes:
        claim_key: What all addresses of one device have in common, if it can have several.
        lazy_imports: The modules that the driver imports on first use. The guardian loads them
            ahead of need.
        host_fed: It sends only what the host keeps feeding it, so it falls silent when its program
            is stopped.
        round_trip_s: What a call takes to reach it and return, if it is on another computer.
        most_queued_s: How much of a repeated buffer the driver may queue, which `silence` must then
            wait for. Whoever keeps to a timetable sets it.

    >>> from sdr_otac.bench.opening import open_radios
    >>> from sdr_otac.bench.settings import load_bench
    >>> with open_radios(load_bench("sim-clean")) as radios:
    ...     capture = radios[0].capture(1000)
    >>> capture.samples.shape, capture.fault
    ((1000,), None)
    """

    claim_key: object = None
    lazy_imports: tuple[str, ...] = ()
    host_fed = False
    round_trip_s = 0.0
    most_queued_s = math.inf

    # A `mute` that the driver itself calls is for a radio that is open.
    __optional__: ClassVar = {"mute": Form(unless_used=True), "describe": Form((dict,))}

    def __init__(self, name: str, max_tx_gain_db: float | None) -> None:
        self.name = name
        self.max_tx_gain_db = max_tx_gain_db

    def __enter__(self) -> Self:
        try:
            self.open()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @abstractmethod
    def open(self) -> None:
        """Connect, silence the transmitter, and apply the bench file's settings."""

    @abstractmethod
    def close(self) -> None:
        """Silence the transmitter and let the device go.

        Safe at any time, also twice or on a dead device.
        """

    def mute(self) -> None:
        """Silence whatever an earlier program left on a radio that is not open, and let it go."""
        with self:
            self.silence()

    def describe(self) -> dict[str, str]:
        """The model, serial number and firmware of the open device, as far as it tells."""
        return {}

    @property
    @abstractmethod
    def capabilities(self) -> Capabilities:
        """What the open radio can do."""

    @property
    @abstractmethod
    def tuning(self) -> Tuning:
        """The settings in force on the open radio."""

    def set_gains(
        self, *, tx_gain_db: float | None = None, rx_gain_db: float | None = None
    ) -> None:
        """Change either gain, while silent.

        The transmit gain never passes the bench file's ceiling.
        """
        ceiling_db = self.max_tx_gain_db
        # With `not`, so that NaN is refused too.
        if tx_gain_db is not None and (ceiling_db is None or not tx_gain_db <= ceiling_db):
            raise InputError(
                f"Radio {self.name!r}: a transmit gain of {tx_gain_db:g} dB is not allowed by its "
                f"ceiling, max_tx_gain_db = {ceiling_db}."
            )
        self._apply_gains(tx_gain_db, rx_gain_db)

    @abstractmethod
    def _apply_gains(self, tx_gain_db: float | None, rx_gain_db: float | None) -> None:
        """Set the gains that are not None. A transmit gain between two steps is rounded down."""

    @abstractmethod
    def set_carrier_trim(self, error_ppm: float) -> None:
        """Cancel an oscillator that runs `error_ppm` fast: ask for f / (1 + error_ppm · 10⁻⁶).

        It holds for both carriers.

        This replaces any earlier trim.
        """

    @abstractmethod
    def capture(self, count: int) -> Capture:
        """Receive `count` samples, all of them taken after this call began."""

    @abstractmethod
    def silence(self) -> None:
        """Stop sending, and return once nothing more will leave the antenna."""

    def start_cyclic(self, samples: Samples) -> None:
        """Repeat `samples` until `silence`, in place of any earlier buffer.

        Returns once they are on the air.
        """
        raise self._cannot("repeat a buffer")

    def time_sending(self, count: int) -> tuple[float, float]:
        """The seconds that `start_cyclic` of `count` samples takes, and those of `silence`.

        They are found without sending.

        By default both are taken to last as long as a capture of as many samples, less those
        samples' own time.
        """
        began = time.perf_counter()
        self.capture(count)
        seconds = max(time.perf_counter() - began - count / self.tuning.rate_hz, 0.0)
        return seconds, seconds

    def now(self) -> int:
        """The radio's clock, in ticks: seconds × `tuning.rate_hz`."""
        raise self._cannot("tell the time")

    def send_at(self, samples: Samples, tick: int) -> None:
        """Queue one burst to start at `tick`, without waiting for it. Follow with `finish_send`."""
        raise self._cannot("send at a given time")

    def finish_send(self) -> Loss | None:
        """Wait for the queued burst to end, and tell what went wrong with it."""
        raise self._cannot("send at a given time")

    def arm_capture(self, count: int, tick: int) -> None:
        """Ask for `count` samples from `tick` on, without waiting for them.

        Follow with `finish_capture`.
        """
        raise self._cannot("receive at a given time")

    def finish_capture(self) -> Capture:
        """Wait for the armed capture."""
        raise self._cannot("receive at a given time")

    def share_time(self, peers: list[Radio]) -> None:
        """Give this radio and its open `peers` the same time, from their common PPS.

        It is called on one of them alone.
        """
        raise self._cannot("share a clock")

    def _cannot(self, what: str) -> InputError:
        return InputError(f"Radio {self.name!r} cannot {what}. Choose a waveform that it supports.")
