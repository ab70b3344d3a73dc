"""A whole USRP: a front end, its two streams, and one program at a time."""

import numpy as np

from sdr_otac.radios.spec import RadioSpec
from sdr_otac.support.errors import InputError
from sim_backend.emulators.device import Radiation, TransmitSource
from sim_backend.emulators.server import HOST, Connection
from sim_backend.emulators.timekeeping import Timekeeper
from sim_backend.emulators.usrp import module, uhd
from sim_backend.emulators.usrp.front_end import Board
from sim_backend.emulators.usrp.listener import BlockListener, Listener
from sim_backend.emulators.usrp.models import MODELS, RX, TX
from sim_backend.emulators.usrp.sender import Sender

_CHIP_START_HZ = 850e6


class Usrp(Board):
    """The radio behind our own SoapySDR module."""

    DRIVER = "soapy"
    FAULTS = ("overflow", "underflow", "late", "gap", "lockup")

    def __init__(self, spec: RadioSpec, keeper: Timekeeper, generator: np.random.Generator) -> None:
        self.holder: Connection | None = None
        self.claims = 0
        self.sender: Sender | None = None
        self.listener: Listener | None = None
        self._uncalibrated: set[int] = set()
        self._leaking = False
        super().__init__(spec, keeper, generator)

    def address(self, port_number: int) -> str:
        return f"driver={module.DRIVER},serial={self.name},port={port_number}"

    def claim(self, connection: Connection) -> None:
        self.reap()
        if self.holder is not None:
            raise ValueError("another program holds the device")
        self.holder = connection
        self.claims += 1
        self.boot()
        if self.model.b2xx:  # UHD starts the chip at 850 MHz, and then tunes it to its default
            self.calibrate(_CHIP_START_HZ)
            self.calibrate(self.frequency_hz[TX])
        self._follow_leakage()

    def reap(self) -> None:
        if self.holder is not None and self.holder.gone:
            self.holder = None
            self.close_stream(TX)
            self.close_stream(RX)

    def is_open(self, *, transmit: bool) -> bool:
        return (self.sender if transmit else self.listener) is not None

    @property
    def source(self) -> TransmitSource:
        only_leaks = self._leaking and not (self.sender and self.sender.sending)
        return "stream" if self.port.radiated_power() and not only_leaks else "none"

    def before_change(self) -> None:
        """What was heard up to now was heard with the old settings."""
        self.keeper.catch_up()
        if self.listener is not None:
            self.listener.take_due()

    def open_stream(self, direction: int) -> None:
        if self.is_open(transmit=direction == TX):
            raise ValueError("the channel already has a stream in that direction")
        if direction == TX:
            self.sender = Sender(self)
        else:
            self.listener = (BlockListener if self.model.block_samples else Listener)(self)
        if self.model.b2xx and self.sender is not None:
            self.calibrate(self.frequency_hz[TX])
        self._uncalibrated.add(direction)
        self._follow_leakage()

    def start_stream(self, direction: int) -> None:
        if self.model.calibrates_on_start and direction in self._uncalibrated:
            self.calibrate(self.frequency_hz[direction])
        self._uncalibrated.discard(direction)

    def close_stream(self, direction: int) -> None:
        stream = self.sender if direction == TX else self.listener
        if direction == TX:
            self.sender = None
        else:
            self.listener = None
        if stream is not None:
            stream.close()
        self._follow_leakage()

    def _follow_leakage(self) -> None:
        leaking = {"never": None, "stream": self.sender, "open": self.holder}[
            self.model.leaks
        ] is not None
        if leaking and not self._leaking:
            self.port.start_cyclic(np.zeros(64, np.complex64))
            self.radiated.append(Radiation("leakage", self.frequency_hz[TX]))
        elif self._leaking and not leaking:
            self.port.stop()
        self._leaking = leaking


class UhdUsrp(Usrp):
    """The same radio behind our UHD plug-in, for UHD itself and SoapySDR's module for it."""

    COUNTS_PACKETS = True

    def __init__(self, spec: RadioSpec, keeper: Timekeeper, generator: np.random.Generator) -> None:
        super().__init__(spec, keeper, generator)
        if not self.model.timed:
            usrps = ", ".join(name for name, model in MODELS.items() if model.timed)
            raise InputError(
                f"Radio {spec.name!r}: UHD works only USRPs ({usrps}). Give other models the "
                "driver emulated-usrp."
            )

    def address(self, port_number: int) -> str:
        """An address at which UHD searches nothing.

        Our own `type` makes UHD's other finders return at once, and the loopback `addr` is a second
        guard.
        """
        return (
            f"driver=uhd,type={uhd.DEVICE_TYPE},addr={HOST},port={port_number},serial={self.name}"
        )
