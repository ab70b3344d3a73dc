"""The SoapySDR driver. A USRP sends and receives at given times; other makes repeat a buffer, or only listen."""

import math
import weakref
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from pydantic import Field

from sdr_otac.arrays import Samples
from sdr_otac.errors import InputError, RadioError
from sdr_otac.files.settings import Settings, validate
from sdr_otac.protocol.medium import Loss
from sdr_otac.radios import libraries
from sdr_otac.radios.addresses import refuse_twins, soapy_arguments, soapy_identity
from sdr_otac.radios.base import Capabilities, Capture, Radio, Tuning
from sdr_otac.radios.device import DeviceRadio, log, step_down
from sdr_otac.radios.soapy import clock
from sdr_otac.radios.soapy.receiver import Receiver
from sdr_otac.radios.soapy.stream import RX, TX, Link
from sdr_otac.radios.soapy.transmitter import Transmitter
from sdr_otac.radios.spec import RadioSpec, Site

_CONNECTING = (
    "Check the address, the cable and the power, that no other program holds the radio, and that `sdr-otac doctor` "
    "lists its driver's module (for a USRP: `sudo apt-get install soapysdr-module-uhd uhd-host`)."
)


class SoapyOptions(Settings):
    """The `options` of a SoapySDR radio.

    Attributes:
        rx_antenna: "TX/RX" where there is one, so that a link is the same in both directions.
        clock_source: "external" on a USRP when the bench has `sync = "shared"`; so is `time_source`.
        lo_offset_hz: How far the oscillator, with its leakage and DC, is kept from the carrier.
        settle_s: How long samples take between host and antenna: 2 ms on a USRP, otherwise 50 ms.
    """

    channel: int = Field(default=0, ge=0)
    rx_antenna: str | None = None
    tx_antenna: str | None = None
    clock_source: str | None = None
    time_source: str | None = None
    lo_offset_hz: float = 0.0
    settle_s: float | None = Field(default=None, ge=0, le=1)


def make_radio(spec: RadioSpec, site: Site) -> "SoapyRadio":
    """The driver `soapy`."""
    return SoapyRadio(spec, site)


class SoapyRadio(DeviceRadio):
    """A SoapySDR device. Its transmit gain stays fixed while it is open, for a change during a burst spikes."""

    def __init__(self, spec: RadioSpec, site: Site) -> None:
        super().__init__(spec, site)
        self._arguments = soapy_arguments(spec)
        refuse_twins(spec, site, soapy_identity)
        self._options = validate(SoapyOptions, spec.options, f"Radio {spec.name!r}, options")
        self._channel = self._options.channel
        self._device: Any = None
        self._link: Link | None = None
        self._receiver: Receiver | None = None
        self._transmitter: Transmitter | None = None
        self._held = ExitStack()

    def open(self) -> None:
        self.close()
        try:
            self._connect()
            with self._working("being set up"):
                self._configure()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        with self._lock:
            transmitter = self._transmitter
            try:
                if transmitter is not None and not transmitter.waiting:
                    with suppress(RadioError):
                        self.silence()
            finally:
                self._device = self._link = self._receiver = self._transmitter = None
                _unwind(self._held)
            if transmitter is not None and transmitter.underflows:
                log.warning(
                    "Radio %r ran out of samples in %d frames. Lower rate_hz, or lighten the host's load.",
                    *(self.name, transmitter.underflows),
                )

    def mute(self) -> None:
        self.close()
        try:
            self._connect()
        finally:
            self.close()

    def describe(self) -> dict[str, str]:
        with self._working("describing itself"):
            device = self._live()
            facts = dict(device.getHardwareInfo())
            found = {"model": device.getHardwareKey(), "serial": _serial(facts), "firmware": facts.get("fw_version")}
            return {name: value for name, value in found.items() if value}

    def _connect(self) -> None:
        api = libraries.load("SoapySDR")
        with self._working("connecting", _CONNECTING):
            self._device = device = api.Device(_kwargs(self._arguments))
            self._failed = False
            # Nothing in this stack refers to the radio, so it is also unwound if the radio is dropped while open.
            self._held = held = ExitStack()
            held.callback(weakref.finalize(self, _unwind, held).detach)
            held.callback(device.close)
            wanted, actual = self._arguments.get("serial"), _serial(dict(device.getHardwareInfo()))
            if wanted and actual and not actual.lower().endswith(wanted.lower().lstrip("0")):
                raise RadioError(f"Radio {self.name!r}: serial {wanted} was not found, and {actual} answered instead.")
            if self._channel < device.getNumChannels(TX):
                turn_down = partial(device.setGain, TX, self._channel, self._gain_limits(TX)[0])
                turn_down()
                held.callback(turn_down)

    def _configure(self) -> None:
        device, options, site = self._device, self._options, self._site
        transmit = not self._spec.receive_only
        self._check_range("options.channel", self._channel, (0, device.getNumChannels(RX) - 1))
        if transmit and self._channel >= device.getNumChannels(TX):
            raise InputError(f"Radio {self.name!r} has no transmitter. Give it receive_only = true.")
        tx_limits = self._gain_limits(TX) if transmit else (0.0, 0.0)
        tx_gain_db = self._first_tx_gain_db(tx_limits)

        # Several makes count samples and call it a clock. Those that can latch a PPS also obey timed commands.
        timed = bool(device.hasHardwareTime("PPS"))
        cabled = "external" if timed and site.sync == "shared" else None
        clock.select_sources(self.name, device, options.clock_source or cabled, options.time_source or cabled)
        for direction in self._directions:
            device.setSampleRate(direction, self._channel, float(site.rate_hz))
            self._select_antenna(direction)
        for direction in self._directions:  # afterwards, for one direction's rate may move the other's
            self._check_read_back("rate_hz", site.rate_hz, device.getSampleRate(direction, self._channel))
        rate_hz = float(device.getSampleRate(RX, self._channel))
        self._tuning = Tuning(site.frequency_hz, rate_hz, tx_limits[0], math.nan)
        self.set_carrier_trim(0.0)

        if device.hasGainMode(RX, self._channel):
            device.setGainMode(RX, self._channel, False)
            if device.getGainMode(RX, self._channel):
                raise RadioError(f"Radio {self.name!r} keeps its AGC on, which hides energies. Replug it.")
        self._capabilities = Capabilities(transmit, timed, transmit, tx_limits, self._gain_limits(RX))
        self._apply_gains(tx_gain_db if transmit else None, self._spec.rx_gain_db)

        if timed:  # after the rate, which may change the clock that counts the time
            device.setHardwareTime(0)
        settle_s = options.settle_s if options.settle_s is not None else 0.002 if timed else 0.05
        self._link = Link(libraries.load("SoapySDR"), device, self._channel, rate_hz, timed, settle_s)
        self._receiver = Receiver(self._link)
        self._held.callback(self._receiver.close)
        if transmit:
            self._transmitter = Transmitter(self._link)
            self._held.callback(_close_transmitter, self._transmitter, self._held)
            self._held.callback(device.setGain, TX, self._channel, tx_limits[0])  # first of all, for what is queued

    @property
    def _directions(self) -> tuple[int, ...]:
        return (RX,) if self._spec.receive_only else (RX, TX)

    def _select_antenna(self, direction: int) -> None:
        device, where = self._device, (direction, self._channel)
        key = "tx_antenna" if direction == TX else "rx_antenna"
        known = device.listAntennas(*where)
        if wanted := getattr(self._options, key) or ("TX/RX" if "TX/RX" in known else None):
            write, read = partial(device.setAntenna, *where), partial(device.getAntenna, *where)
            clock.choose(self.name, key, wanted, known, write, read)

    def _gain_limits(self, direction: int) -> tuple[float, float]:
        limits = self._device.getGainRange(direction, self._channel)
        return float(limits.minimum()), float(limits.maximum())

    def _live(self) -> Any:
        if self._device is None or self._failed:
            raise self._not_open()
        return self._device

    def _apply_gains(self, tx_gain_db: float | None, rx_gain_db: float | None) -> None:
        with self._working("setting its gains"):
            device = self._live()
            if tx_gain_db is not None:
                self._check_range("tx_gain_db", tx_gain_db, self.capabilities.tx_gain_range_db)
                self.silence()
                self._tuning = replace(self.tuning, tx_gain_db=self._set_tx_gain(float(tx_gain_db)))
            if rx_gain_db is not None:
                self._check_range("rx_gain_db", rx_gain_db, self.capabilities.rx_gain_range_db)
                device.setGain(RX, self._channel, float(rx_gain_db))
                self._tuning = replace(self.tuning, rx_gain_db=float(device.getGain(RX, self._channel)))

    def _set_tx_gain(self, limit_db: float) -> float:
        """A driver that hides its step may still round up. It is then asked for less, before anything is sent."""
        limits = self._device.getGainRange(TX, self._channel)
        lowest_db, step_db = limits.minimum(), limits.step() or 1.0
        asked_db = step_down(limit_db, lowest_db, step_db)
        while True:
            self._device.setGain(TX, self._channel, asked_db)
            if (actual_db := float(self._device.getGain(TX, self._channel))) <= limit_db + 1e-6:
                return min(actual_db, limit_db)
            if asked_db <= lowest_db:
                raise RadioError(f"Radio {self.name!r} keeps its transmit gain at {actual_db:g} dB, so it is not used.")
            asked_db = max(asked_db - step_db, lowest_db)

    def set_carrier_trim(self, error_ppm: float) -> None:
        wanted_hz = self._trimmed_hz(error_ppm)
        offset_hz = self._options.lo_offset_hz
        with self._working("tuning"):
            device = self._live()
            for direction in self._directions:
                where = (direction, self._channel)
                device.setFrequency(*where, wanted_hz, _kwargs({"OFFSET": repr(offset_hz)} if offset_hz else {}))
                self._check_read_back("frequency_hz", wanted_hz, device.getFrequency(*where))
                has_sensor = "lo_locked" in device.listSensors(*where)
                if has_sensor and not clock.locked(partial(device.readSensor, *where, "lo_locked")):
                    raise RadioError(f"Radio {self.name!r} does not lock to {wanted_hz:.10g} Hz. Check its reference.")
            frequency_hz = device.getFrequency(RX, self._channel) * (1 + float(error_ppm) * 1e-6)
            self._tuning = replace(self.tuning, frequency_hz=frequency_hz, carrier_trim_ppm=float(error_ppm))

    def _opened(self, timed_job: str | None = None) -> tuple[Link, Receiver]:
        if self._link is None or self._receiver is None or self._failed:
            raise self._not_open()
        if timed_job and not self._link.timed:
            raise self._cannot(timed_job)
        return self._link, self._receiver

    def _sender(self, timed_job: str | None = None) -> Transmitter:
        self._opened(timed_job)
        if self._transmitter is None:
            raise self._cannot("send")
        return self._transmitter

    def capture(self, count: int) -> Capture:
        with self._working("receiving"):
            return self._opened()[1].capture(self._checked_count(count))

    def arm_capture(self, count: int, tick: int) -> None:
        with self._working("receiving"):
            self._opened("receive at a given time")[1].arm(self._checked_count(count), int(tick))

    def finish_capture(self) -> Capture:
        with self._working("receiving"):
            return self._opened("receive at a given time")[1].finish()

    def now(self) -> int:
        with self._working("reading its clock"):
            return self._opened("tell the time")[0].now()

    def start_cyclic(self, samples: Samples) -> None:
        samples = self._checked_samples(samples)
        with self._working("starting to send"):
            self.silence()
            self._sender().start_cyclic(samples)

    def send_at(self, samples: Samples, tick: int) -> None:
        samples = self._checked_samples(samples)
        with self._working("sending"):
            self.silence()
            self._sender("send at a given time").send_at(samples, int(tick))

    def finish_send(self) -> Loss | None:
        with self._working("sending"):
            return self._sender("send at a given time").finish_send()

    def silence(self) -> None:
        with self._working("falling silent"):
            transmitter = self._transmitter
            if transmitter is None:
                return
            if self._failed:
                transmitter.halt()
                self._device.setGain(TX, self._channel, self.capabilities.tx_gain_range_db[0])
            elif transmitter.waiting:  # a queued burst cannot be withdrawn, so it goes out at the lowest gain
                self._device.setGain(TX, self._channel, self.capabilities.tx_gain_range_db[0])
                transmitter.silence()
                self._set_tx_gain(self.tuning.tx_gain_db)
            else:
                transmitter.silence()

    def share_time(self, peers: list[Radio]) -> None:
        clocks = {}
        for radio in (self, *peers):
            if not (isinstance(radio, SoapyRadio) and radio.capabilities.timed):
                raise InputError(f'Radio {radio.name!r} cannot share a clock with a USRP. Use sync = "beacon".')
            radio.silence()
            clocks[radio.name] = radio._ask_clock
        clock.share_time(clocks)

    def _ask_clock(self, method: str, *arguments: object) -> Any:
        with self._working("setting its clock"):
            return getattr(self._live(), method)(*arguments)


def _kwargs(arguments: dict[str, str]) -> Any:
    """SoapySDR's own kind of map. The binding of Debian 13 refuses a dict, or misreads it."""
    converted = libraries.load("SoapySDR").SoapySDRKwargs()
    for key, value in arguments.items():
        converted[key] = value
    return converted


def _serial(facts: dict[str, str]) -> str | None:
    return facts.get("mboard_serial") or facts.get("serial")


def _close_transmitter(transmitter: Transmitter, held: ExitStack) -> None:
    try:
        transmitter.close()
    finally:
        if transmitter.writing:  # its thread keeps the device, for closing that under a write would crash the process
            held.pop_all()


def _unwind(held: ExitStack) -> None:
    """A dead device fails each step, and every step is still tried."""
    with suppress(Exception):
        held.close()
