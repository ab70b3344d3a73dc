"""What a USRP does: one channel each way, settings that it coerces without a word, and one program at a time."""

import numpy as np

from sdr_otac.files.settings import validate
from sdr_otac.radios.spec import RadioSpec
from sim_backend.emulators.device import Device, Source
from sim_backend.emulators.presets import NOMINAL_TX_GAIN_DB
from sim_backend.emulators.server import Connection
from sim_backend.emulators.timekeeping import Timekeeper
from sim_backend.emulators.usrp.clock import MASTER_CLOCK_HZ, Clock
from sim_backend.emulators.usrp.models import MODELS, UsrpOptions
from sim_backend.emulators.usrp.module import DRIVER
from sim_backend.emulators.usrp.streams import Listener, Sender

TX, RX = 0, 1
ANTENNAS = {TX: ("TX/RX",), RX: ("TX/RX", "RX2")}
SOURCES = ("internal", "external", "gpsdo")
GAIN_DB = {TX: (0.0, 89.75, 0.25), RX: (0.0, 76.0, 1.0)}
FREQUENCY_HZ = (70e6, 6e9)
RATE_HZ = (MASTER_CLOCK_HZ / 512, float(MASTER_CLOCK_HZ))
BANDWIDTH_HZ = (200e3, 56e6)


def clipped(value: float, limits: tuple[float, ...]) -> float:
    return min(max(value, limits[0]), limits[1])


class Usrp(Device):
    """A B-series USRP with one antenna, on TX/RX. What it refuses raises `ValueError`."""

    DRIVER = "soapy"
    FAULTS = ("overflow", "underflow", "late")
    NOMINAL_TX_GAIN_DB = NOMINAL_TX_GAIN_DB["usrp"]
    LOWEST_TX_GAIN_DB = GAIN_DB[TX][0]

    def __init__(self, spec: RadioSpec, keeper: Timekeeper, generator: np.random.Generator) -> None:
        options = validate(UsrpOptions, spec.options.get("emulate", {}), f"Radio {spec.name!r}, options.emulate")
        self.model = MODELS[options.model]
        self._has_reference, self._has_pps = options.reference, options.pps
        self._own_pulse_phase_s = generator.random()
        self.holder: Connection | None = None
        self.claims = 0
        self.sender: Sender | None = None
        self.listener: Listener | None = None
        super().__init__(spec, keeper, generator)

    def address(self, port_number: int) -> str:
        return f"driver={DRIVER},serial={self.name},port={port_number}"

    def boot(self) -> None:
        """UHD also sets the radio up afresh for every program that opens it."""
        self.port.stop()
        self.clock = Clock(self.keeper, self.port)
        self.clock.set(int(self.generator.integers(10**9, 10**11)), "")
        self.rate_hz = MASTER_CLOCK_HZ / 16
        self.frequency_hz = {TX: 100e6, RX: 100e6}
        self.bandwidth_hz = {TX: BANDWIDTH_HZ[1], RX: BANDWIDTH_HZ[1]}
        self.antenna = {TX: "TX/RX", RX: "RX2"}
        self.clock_source = self.time_source = "internal"
        self.agc = not self.model.timed
        self.set_tx_gain(0.0)
        self.set_rx_gain(0.0)
        self.apply()

    def claim(self, connection: Connection) -> None:
        self.reap()
        if self.holder is not None:
            raise ValueError("another program holds the device")
        self.holder = connection
        self.claims += 1
        self.boot()

    def reap(self) -> None:
        if self.holder is not None and self.holder.gone:
            self.holder = None
            self.close_stream(TX)
            self.close_stream(RX)

    def is_open(self, *, transmit: bool) -> bool:
        return (self.sender if transmit else self.listener) is not None

    @property
    def rx_gain_range_db(self) -> tuple[float, float]:
        return GAIN_DB[RX][:2]

    @property
    def source(self) -> Source:
        return "stream" if self.port.radiated_power() else "none"

    @property
    def reference_locked(self) -> bool:
        return self.clock_source == "gpsdo" or (self.clock_source == "external" and self._has_reference)

    def set_cables(self, reference: bool | None, pps: bool | None) -> None:
        self._has_reference = self._has_reference if reference is None else reference
        self._has_pps = self._has_pps if pps is None else pps
        self.apply()

    def select_sources(self, clock_source: str, time_source: str) -> None:
        for source in (clock_source, time_source):
            if source not in SOURCES:
                raise ValueError(f"there is no source {source!r}")
        if self.model.one_socket and clock_source == time_source == "external":
            raise ValueError("an external reference cannot be both a clock and a time source")
        self.clock_source, self.time_source = clock_source, time_source

    def before_change(self) -> None:
        """What was heard up to now was heard with the old settings."""
        self.keeper.catch_up()
        if self.listener is not None:
            self.listener.take_due()

    def apply(self) -> None:
        """Bring the air into line with the settings. A common reference takes the oscillator's error away."""
        locked, hidden = self.reference_locked, self.port.hidden
        self.port.lock_clock(locked)
        self.tune(
            rate_hz=self.rate_hz / (1 + locked * hidden.clock_ppm * 1e-6),
            carrier_trim_ppm=locked * hidden.carrier_ppm,
            tx_frequency_hz=self.frequency_hz[TX],
            rx_frequency_hz=self.frequency_hz[RX] if self.antenna[RX] == "TX/RX" else 0.0,
        )
        cabled = 0.0 if self._has_pps else None
        self.clock.set_pulses({"internal": self._own_pulse_phase_s, "external": cabled, "gpsdo": 0.0}[self.time_source])

    def set_gain(self, direction: int, asked_db: float) -> None:
        """It takes the nearest step, which may lie above."""
        step_db = GAIN_DB[direction][2] if self.model.timed else 3.0
        gain_db = clipped(step_db * round(asked_db / step_db), GAIN_DB[direction])
        if direction == TX:
            self.set_tx_gain(gain_db)
        elif not self.agc:
            self.set_rx_gain(gain_db)

    def set_rate(self, asked_hz: float) -> None:
        """Both directions run at the master clock over one whole number."""
        self.rate_hz = MASTER_CLOCK_HZ / round(MASTER_CLOCK_HZ / clipped(asked_hz, RATE_HZ))

    def open_stream(self, direction: int) -> None:
        if self.is_open(transmit=direction == TX):
            raise ValueError("the channel already has a stream in that direction")
        if direction == TX:
            self.sender = Sender(self)
        else:
            self.listener = Listener(self)

    def close_stream(self, direction: int) -> None:
        stream = self.sender if direction == TX else self.listener
        if direction == TX:
            self.sender = None
        else:
            self.listener = None
        if stream is not None:
            stream.close()
