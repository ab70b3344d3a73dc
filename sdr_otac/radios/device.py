"""What the drivers of real radios share: one call at a time, checked settings, clear errors."""

import logging
import math
import threading
import traceback
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sdr_otac.radios.base import Capabilities, Radio, Tuning
from sdr_otac.radios.spec import RadioSpec, Site
from sdr_otac.support.arrays import Samples
from sdr_otac.support.errors import InputError, OtacError, RadioError

#: The longest buffer or capture: 16 MiB on the wire, which one block of a Pluto's DMA can hold with
#: room for a guard.
MAX_SAMPLES = 4_000_000
#: How far a rate or a carrier that is read back may lie from the one asked for. Oscillators differ
#: by as much.
TOLERANCE_PPM = 20.0
MAX_TRIM_PPM = 1000.0
CHECK_THE_CABLE = "Check its cable and power."

log = logging.getLogger("sdr_otac.radios")


class TurnedDownError(RadioError):
    """The transmitter is at its lowest gain, but something else holds it and may turn it up."""


class DeviceRadio(Radio):
    """A radio behind a vendor's library."""

    def __init__(self, spec: RadioSpec, site: Site) -> None:
        super().__init__(spec.name, None if spec.receive_only else spec.max_tx_gain_db)
        self._spec = spec
        self._site = site
        self._lock = threading.RLock()
        self._capabilities: Capabilities | None = None
        self._tuning: Tuning | None = None
        self._failed = False

    @abstractmethod
    def mute(self) -> None:
        """Connect, silence whatever an earlier program left, and let go.

        No other setting is touched.
        """

    @abstractmethod
    def describe(self) -> dict[str, str]:
        """The model, serial number and firmware of the open device, as far as it tells."""

    @property
    def capabilities(self) -> Capabilities:
        if self._capabilities is None:
            raise self._not_open()
        return self._capabilities

    @property
    def tuning(self) -> Tuning:
        if self._tuning is None:
            raise self._not_open()
        return self._tuning

    def _not_open(self) -> RadioError:
        return RadioError(f"Radio {self.name!r} is not open, or has failed. Open it again.")

    @contextmanager
    def _working(self, doing: str, remedy: str = CHECK_THE_CABLE) -> Iterator[None]:
        """Hold the device for one job, and turn its library's exceptions into a `RadioError`."""
        with self._lock:
            try:
                yield
            except BaseException as error:
                # The library's frames hold its buffers, which must not outlive the connection
                # inside a traceback.
                traceback.clear_frames(error.__traceback__)
                self._failed |= not isinstance(error, InputError)
                if isinstance(error, OtacError) or not isinstance(error, Exception):
                    raise
                cause = " ".join(str(getattr(error, "strerror", None) or error).split()).rstrip(".")
                raise RadioError(
                    f"Radio {self.name!r} ({self._spec.address}) failed while {doing}: {cause}. "
                    f"{remedy}"
                ) from None

    def _first_tx_gain_db(self, limits: tuple[float, float]) -> float:
        """The bench file's transmit gain.

        A ceiling off the radio's scale was meant for another make.
        """
        if self.max_tx_gain_db is None:
            return limits[0]
        self._check_range("max_tx_gain_db", self.max_tx_gain_db, limits)
        return self.max_tx_gain_db if self._spec.tx_gain_db is None else self._spec.tx_gain_db

    def _check_range(self, key: str, value: float, limits: tuple[float, float]) -> None:
        if not limits[0] <= value <= limits[1]:
            raise InputError(
                f"Radio {self.name!r}: {key} = {value:.10g} is outside this radio's range. "
                f"Choose a value from {limits[0]:.10g} to {limits[1]:.10g}."
            )

    def _check_read_back(self, key: str, wanted: float, actual: float) -> None:
        if not abs(actual - wanted) <= TOLERANCE_PPM * 1e-6 * wanted:
            raise InputError(
                f"Radio {self.name!r} was asked for {key} = {wanted:.10g} and chose {actual:.10g}. "
                "Choose a value that every radio of the bench can give."
            )

    def _trimmed_hz(self, error_ppm: float) -> float:
        """The carrier to ask of an oscillator that runs `error_ppm` fast."""
        self._check_range("the carrier trim in ppm", error_ppm, (-MAX_TRIM_PPM, MAX_TRIM_PPM))
        return float(self._site.frequency_hz / (1 + float(error_ppm) * 1e-6))

    def _checked_count(self, count: int) -> int:
        self._check_range("the number of samples", count, (1, MAX_SAMPLES))
        return int(count)

    def _checked_samples(self, samples: Samples) -> Samples:
        """A contiguous complex64 copy, clipped to full scale.

        The libraries read raw memory, and wrap what is too large.
        """
        if not self.capabilities.transmit:
            raise InputError(f"Radio {self.name!r} is receive-only, and cannot send.")
        copy = np.array(samples, dtype=np.complex64, order="C")
        if copy.ndim != 1 or not np.isfinite(copy).all():
            raise InputError(
                f"Radio {self.name!r} can send only a one-dimensional array of finite samples."
            )
        self._checked_count(len(copy))
        parts = copy.view(np.float32)
        np.clip(parts, -1, 1, out=parts)
        return copy


def step_down(gain_db: float, lowest_db: float, step_db: float) -> float:
    """The highest step that does not pass `gain_db`.

    Left to itself a radio may round up, past the ceiling.
    """
    return float(
        min(gain_db, lowest_db + step_db * math.floor((gain_db - lowest_db) / step_db + 1e-9))
    )
