"""A USRP without its streams: a channel each way, a clock, and settings that it coerces."""

from typing import Any

import numpy as np

from sdr_otac.radios.spec import RadioSpec
from sdr_otac.support.arrays import Samples
from sdr_otac.support.files.settings import validate
from sim_backend.emulators.device import Device, Radiation, Receiver
from sim_backend.emulators.timekeeping import Timekeeper
from sim_backend.emulators.usrp.clock import Clock
from sim_backend.emulators.usrp.models import MODELS, RX, TX, UsrpOptions, idle_options

ANTENNAS = {TX: ("TX/RX",), RX: ("TX/RX", "RX2")}
SOURCES = ("internal", "external", "gpsdo")
FREQUENCY_HZ = (70e6, 6e9)
BANDWIDTH_HZ = (200e3, 56e6)

#: A B2xx's first sample leaves its down-converter so many clock ticks late, by whether it decimates
#: by 16 or more.
_LATE_TICKS = {True: 67, False: 57}
#: The first capture after a reset also waits for the filters to fill. This is the most that they
#: were seen to take.
_FIRST_LATE_SAMPLES = 42
#: A B2xx calibrates its transmitter again when that is tuned further than this.
_CALIBRATION_HOLDS_HZ = 100e6
#: A HackRF's amplifier, and the gain in each direction above which its module switches it on.
_AMPLIFIER_DB = 14.0
_AMPLIFIER_ABOVE_DB = {TX: 23.0, RX: 51.0}


def clipped(value: float, limits: tuple[float, ...]) -> float:
    return min(max(value, limits[0]), limits[1])


class Board(Device):
    """It has one antenna, on TX/RX. What it refuses raises `ValueError`.

    Attributes:
        frequency_hz: By direction, where its LO is.
        shift_hz: By direction, how far its digital converter moves the carrier from there.
        correction_ppm: The error that an RTL-SDR was told its crystal has.
        overflows: How many captures of a given length have overflowed.
    """

    LOWEST_TX_GAIN_DB = 0.0
    #: Whether the host's library sees a lost packet, and reports it as an overflow.
    COUNTS_PACKETS = False

    def __init__(self, spec: RadioSpec, keeper: Timekeeper, generator: np.random.Generator) -> None:
        options = validate(
            UsrpOptions, spec.options.get("emulate", {}), f"Radio {spec.name!r}, options.emulate"
        )
        self.model = MODELS[options.model]
        self.NOMINAL_TX_GAIN_DB = self.model.nominal_tx_gain_db
        self.rates_hz = (self.model.master_clock_hz / 512, float(self.model.master_clock_hz))
        self.overflows = 0
        self._has_reference = options.reference
        self._has_pps = options.pps
        self._stamps_late = self.model.b2xx and options.late_stamps
        self.notices = idle_options(spec.name, options)
        self._own_pulse_phase_s = generator.random()
        super().__init__(spec, keeper, generator)

    def boot(self) -> None:
        """UHD also sets the radio up afresh for every program that opens it."""
        model = self.model
        self.port.stop()
        self.clock = Clock(self.keeper, self.port, model.master_clock_hz)
        self.clock.set(int(self.generator.integers(10**9, 10**11)), "")
        self.rate_hz = 2e6
        self.frequency_hz = {TX: 100e6, RX: 100e6}
        self.shift_hz = {TX: 0.0, RX: 0.0}
        self.correction_ppm = 0
        self.bandwidth_hz = {TX: BANDWIDTH_HZ[1], RX: BANDWIDTH_HZ[1]}
        self.antenna = {TX: "TX/RX", RX: "RX2"}
        self.clock_source = self.time_source = "internal"
        self.agc = model.has_agc and not model.timed
        self.iq_tracking = model.b2xx
        self._has_captured = False
        self._calibrated_hz = self.frequency_hz[TX]
        self._filter_state: Any = np.zeros((2, 2), complex)
        self._asked_db = {TX: 0.0, RX: 0.0}
        self.set_tx_gain(0.0)
        self.set_rx_gain(0.0)
        self.apply()

    def receiver(self) -> Receiver:
        return Receiver(self.agc, self.rx_gain_db, self.is_open(transmit=False), self.iq_tracking)

    @property
    def rx_gain_range_db(self) -> tuple[float, float]:
        return self.model.gains[RX][:2]

    @property
    def reference_locked(self) -> bool:
        return self.clock_source == "gpsdo" or (
            self.clock_source == "external" and self._has_reference
        )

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
        self.clock_source = clock_source
        self.time_source = time_source

    def carrier_hz(self, direction: int) -> float:
        """The frequency that its samples are centred on, but for its oscillator's error."""
        return (self.frequency_hz[direction] + self.shift_hz[direction]) * (
            1 - self.correction_ppm * 1e-6
        )

    def apply(self) -> None:
        """Bring the air into line with the settings.

        A common reference takes the oscillator's error away.
        """
        locked = self.reference_locked
        hidden = self.port.hidden
        self.port.lock_clock(locked)
        self.tune(
            rate_hz=self.rate_hz / (1 + locked * hidden.clock_ppm * 1e-6),
            carrier_trim_ppm=locked * hidden.carrier_ppm,
            reference_locked=locked,
            tx_frequency_hz=self.carrier_hz(TX),
            rx_frequency_hz=self.carrier_hz(RX) if self.antenna[RX] == "TX/RX" else 0.0,
        )
        cabled = 0.0 if self._has_pps else None
        self.clock.set_pulses(
            {"internal": self._own_pulse_phase_s, "external": cabled, "gpsdo": 0.0}[
                self.time_source
            ]
        )

    def gain_db(self, direction: int) -> float:
        """The gain that it reports, which on a HackRF need not be the one that it has."""
        if self.model.shared_amplifier:
            return self._asked_db[direction]
        return self.tx_gain_db if direction == TX else self.rx_gain_db

    def set_gain(self, direction: int, asked_db: float) -> None:
        """It takes the nearest step, which may lie above."""
        scale = self.model.gains[direction]
        self._asked_db[direction] = gain_db = clipped(scale[2] * round(asked_db / scale[2]), scale)
        if self.model.shared_amplifier:
            wanted_db = {
                way: _AMPLIFIER_DB * (self._asked_db[way] > _AMPLIFIER_ABOVE_DB[way])
                for way in (TX, RX)
            }
            self.set_tx_gain(self._asked_db[TX] - wanted_db[TX] + wanted_db[direction])
            self.set_rx_gain(self._asked_db[RX] - wanted_db[RX] + wanted_db[direction])
        elif direction == TX:
            self.set_tx_gain(gain_db)
        elif not self.agc:
            self.set_rx_gain(gain_db)

    def set_frequency(self, direction: int, asked_hz: float) -> None:
        self.frequency_hz[direction] = lo_hz = clipped(asked_hz, FREQUENCY_HZ)
        if (
            self.model.b2xx
            and direction == TX
            and abs(lo_hz - self._calibrated_hz) > _CALIBRATION_HOLDS_HZ
        ):
            self.calibrate(lo_hz)

    def calibrate(self, lo_hz: float) -> None:
        """Its chip makes a test tone.

        That is recorded, and not put on the air: how much gets out is not known.
        """
        self._calibrated_hz = lo_hz
        self.radiated.append(Radiation("calibration", lo_hz))

    def set_agc(self, on: bool) -> None:
        if self.model.timed and not self.model.has_agc:
            raise ValueError("this radio has no AGC to switch on or off")
        self.agc = on and self.model.has_agc

    def set_rate(self, asked_hz: float) -> None:
        """Both directions run at the master clock over one whole number."""
        master_hz = self.model.master_clock_hz
        self.rate_hz = master_hz / round(master_hz / clipped(asked_hz, self.rates_hz))

    def start_down_converter(self) -> float:
        """Begin a capture.

        Returns:
            The seconds from the commanded time to the first sample, and so to its stamp.
        """
        first = not self._has_captured
        self._has_captured = True
        if not self._stamps_late:
            return 0.0
        master_hz = self.model.master_clock_hz
        if first:
            return _FIRST_LATE_SAMPLES / self.rate_hz
        return _LATE_TICKS[master_hz >= 16 * self.rate_hz] / master_hz

    def hear(self, count: int, start_s: float) -> Samples:
        """The samples, on a B2xx after its analogue filter.

        That is a Butterworth of order 3, with its corner at 1.4 times half the bandwidth.
        """
        samples = super().hear(count, start_s)
        corner_hz = max(0.7 * self.bandwidth_hz[RX], 200e3)
        if not self.model.b2xx or corner_hz >= self.rate_hz / 2:
            return samples
        from scipy import signal

        sections = signal.butter(3, corner_hz, fs=self.rate_hz, output="sos")
        samples, self._filter_state = signal.sosfilt(sections, samples, zi=self._filter_state)
        return samples.astype(np.complex64)
