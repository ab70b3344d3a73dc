"""The `sim` driver: the radio interface over a port of the simulated air."""

import math

import numpy as np

from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.base import Capabilities, Capture, Radio, Tuning
from sdr_otac.radios.spec import RadioSpec, Site
from sdr_otac.support.arrays import Samples
from sdr_otac.support.errors import InputError, RadioError
from sdr_otac.support.files.settings import Settings, validate
from sdr_otac.support.plugins.members import add_notice
from sim_backend.air.air import Air
from sim_backend.air.port import Port
from sim_backend.air.settings import AirSettings

TX_GAIN_RANGE_DB = (-80.0, 20.0)
RX_GAIN_RANGE_DB = (0.0, 70.0)
#: The receive gain at which the `[air]` table's noise floor holds. The nominal transmit gain is 0
#: dB.
NOMINAL_RX_GAIN_DB = 30.0
GAIN_STEP_DB = 0.25
#: The virtual time that an untimed command takes.
LATENCY_S = 100e-6


class SimOptions(Settings):
    """A simulated radio's `options`: what it can do."""

    timed: bool = True
    cyclic: bool = True


class SimRadio(Radio):
    """A radio in virtual time.

    `port` leads to the simulator's hidden truth, which only tests may look at.
    """

    def __init__(self, spec: RadioSpec, port: Port) -> None:
        super().__init__(spec.name, None if spec.receive_only else spec.max_tx_gain_db)
        self.port = port
        self._spec = spec
        self._options = validate(SimOptions, spec.options, f"The options of radio {spec.name!r}")
        self._is_open = False
        self._send_fault: Loss | None = None
        self._armed: tuple[int, int] | Loss | None = None

    def open(self) -> None:
        self._is_open = True
        self.silence()
        tx_gain_db = self.max_tx_gain_db if self._spec.tx_gain_db is None else self._spec.tx_gain_db
        if self._spec.receive_only or tx_gain_db is None:
            tx_gain_db = TX_GAIN_RANGE_DB[0]
        elif self._spec.tx_gain_db is None:
            tx_gain_db = min(tx_gain_db, TX_GAIN_RANGE_DB[1])
        self._apply_gains(tx_gain_db, self._spec.rx_gain_db)
        self.set_carrier_trim(0.0)

    def close(self) -> None:
        self.silence()
        self._armed = None
        self._is_open = False

    @property
    def capabilities(self) -> Capabilities:
        return Capabilities(
            cyclic=self._options.cyclic,
            timed=self._options.timed,
            transmit=not self._spec.receive_only,
            tx_gain_range_db=TX_GAIN_RANGE_DB,
            rx_gain_range_db=RX_GAIN_RANGE_DB,
            blocking=False,
        )

    @property
    def tuning(self) -> Tuning:
        controls = self.port.controls
        rx_gain_db = controls.rx_gain_db + NOMINAL_RX_GAIN_DB
        return Tuning(
            controls.rx_frequency_hz,
            controls.rate_hz,
            controls.tx_gain_db,
            rx_gain_db,
            controls.carrier_trim_ppm,
        )

    def _apply_gains(self, tx_gain_db: float | None, rx_gain_db: float | None) -> None:
        self._require_open()
        if tx_gain_db is not None:
            self._require_within("tx_gain_db", tx_gain_db, TX_GAIN_RANGE_DB)
            self.port.tune(tx_gain_db=math.floor(tx_gain_db / GAIN_STEP_DB) * GAIN_STEP_DB)
        if rx_gain_db is not None:
            self._require_within("rx_gain_db", rx_gain_db, RX_GAIN_RANGE_DB)
            self.port.tune(
                rx_gain_db=round(rx_gain_db / GAIN_STEP_DB) * GAIN_STEP_DB - NOMINAL_RX_GAIN_DB
            )

    def set_carrier_trim(self, error_ppm: float) -> None:
        self._require_open()
        self.port.tune(carrier_trim_ppm=error_ppm)

    def capture(self, count: int) -> Capture:
        self._require_open()
        self.port.air.advance(LATENCY_S)
        return self.port.receive(count)

    def silence(self) -> None:
        self.port.stop()

    def start_cyclic(self, samples: Samples) -> None:
        self._require(self._options.cyclic, "repeat a buffer")
        self._require_sendable(samples)
        self.port.air.advance(LATENCY_S)
        self.port.start_cyclic(samples)

    def now(self) -> int:
        self._require(self._options.timed, "tell the time")
        # So that a loop which waits for the clock ends.
        self.port.air.advance(1 / self.port.air.rate_hz)
        return self.port.now()

    def send_at(self, samples: Samples, tick: int) -> None:
        self._require(self._options.timed, "send at a given time")
        self._require_sendable(samples)
        self._send_fault = None if self.port.send_at(samples, tick) else Loss.LATE

    def finish_send(self) -> Loss | None:
        self._require(self._options.timed, "send at a given time")
        self.port.finish_sending()
        fault = self._send_fault
        self._send_fault = None
        return fault

    def arm_capture(self, count: int, tick: int) -> None:
        self._require(self._options.timed, "receive at a given time")
        self._armed = Loss.LATE if tick < self.port.now() else (count, tick)

    def finish_capture(self) -> Capture:
        self._require(self._options.timed, "receive at a given time")
        armed = self._armed
        self._armed = None
        if armed is None:
            raise RadioError(
                f"Radio {self.name!r} has no capture to finish. Call arm_capture first."
            )
        if isinstance(armed, Loss):
            return Capture(np.zeros(0, np.complex64), armed)
        count, tick = armed
        return self.port.receive(count, tick)

    def share_time(self, peers: list[Radio]) -> None:
        for radio in (self, *peers):
            if not (isinstance(radio, SimRadio) and radio.port.air is self.port.air):
                raise self._cannot(
                    f"share a clock with {radio.name!r}, which is not on its simulated air"
                )
            radio._require(radio._options.timed, "share a clock")
            radio.port.lock_clock(True)
            # The PPS marks the air's whole seconds.
            radio.port.set_clock(0.0, math.floor(self.port.air.time_s))

    def _require_open(self) -> None:
        if not self._is_open:
            raise RadioError(f"Radio {self.name!r} is not open.")

    def _require(self, able: bool, what: str) -> None:
        self._require_open()
        if not able:
            raise self._cannot(what)

    def _require_within(self, key: str, gain_db: float, limits_db: tuple[float, float]) -> None:
        if not limits_db[0] <= gain_db <= limits_db[1]:
            raise InputError(
                f"Radio {self.name!r}: {key} = {gain_db:g} is outside {limits_db[0]:g} to "
                f"{limits_db[1]:g} dB."
            )

    def _require_sendable(self, samples: Samples) -> None:
        if self._spec.receive_only:
            raise InputError(f"Radio {self.name!r} is receive-only, and cannot send.")
        if np.ndim(samples) != 1 or not len(samples) or not np.isfinite(samples).all():
            raise InputError(
                f"Radio {self.name!r} can send only a non-empty, one-dimensional array of finite "
                "samples."
            )


def make_radio(spec: RadioSpec, site: Site) -> SimRadio:
    """The entry point of the driver `sim`."""
    air = Air.at(site)
    radio = SimRadio(spec, air.port(spec.name))
    for notice in air.take_notices():
        add_notice(radio, notice)
    return radio


# So that a profile can compare these tables with their defaults filled in.
vars(make_radio).update(Air=AirSettings, Options=SimOptions)
