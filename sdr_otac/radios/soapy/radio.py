"""The SoapySDR driver.

A USRP sends and receives at given times; other makes repeat a buffer, or only listen.
"""

import math
import weakref
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios import libraries
from sdr_otac.radios.addresses import refuse_twins, soapy_arguments, soapy_identity
from sdr_otac.radios.base import Capabilities, Capture, Radio, Tuning
from sdr_otac.radios.device import DeviceRadio, log
from sdr_otac.radios.soapy import clock, makes
from sdr_otac.radios.soapy.connection import CHECK_THE_ADDRESS, connect, keywords, serial_of
from sdr_otac.radios.soapy.gain import TransmitGain
from sdr_otac.radios.soapy.options import SoapyOptions
from sdr_otac.radios.soapy.receiver import ReceiveStream
from sdr_otac.radios.soapy.stream import RX, TX, Session
from sdr_otac.radios.soapy.transmitter import TransmitStream
from sdr_otac.radios.spec import RadioSpec, Site
from sdr_otac.support.arrays import Samples
from sdr_otac.support.errors import InputError, RadioError
from sdr_otac.support.files.settings import validate
from sdr_otac.support.notices import Notice
from sdr_otac.support.plugins.members import add_notice


def make_radio(spec: RadioSpec, site: Site) -> "SoapyRadio":
    """The driver `soapy`."""
    return SoapyRadio(spec, site)


# So that a profile can compare options with their defaults filled in.
vars(make_radio)["Options"] = SoapyOptions


class SoapyRadio(DeviceRadio):
    """A SoapySDR device.

    A USRP's transmit gain stays fixed while it is open, for a change during a burst spikes.
    """

    lazy_imports = ("SoapySDR",)
    host_fed = True

    def __init__(self, spec: RadioSpec, site: Site) -> None:
        super().__init__(spec, site)
        self._arguments = soapy_arguments(spec)
        refuse_twins(spec, site, soapy_identity)
        self.claim_key = soapy_identity(spec)
        self._options = validate(SoapyOptions, spec.options, f"Radio {spec.name!r}, options")
        self._channel = self._options.channel
        self._device: Any = None
        self._tx_gain: TransmitGain | None = None
        self._session: Session | None = None
        self._receiver: ReceiveStream | None = None
        self._transmitter: TransmitStream | None = None
        self._held = ExitStack()
        if spec.receive_only and self._options.tx_antenna is not None:
            text = f"Radio {self.name!r} is receive-only, so options.tx_antenna has no effect."
            add_notice(self, Notice(text, f"unused keys: {self.name}.options.tx_antenna"))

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
                self._device = None
                self._session = None
                self._receiver = None
                self._transmitter = None
                self._tx_gain = None
                _unwind(self._held)
            if transmitter is not None and transmitter.underflows:
                log.warning(
                    "Radio %r ran out of samples in %d frames. Lower rate_hz, or lighten the "
                    "host's load.",
                    self.name,
                    transmitter.underflows,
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
            firmware = dict(device.getHardwareInfo()).get("fw_version")
            found = {
                "model": device.getHardwareKey(),
                "serial": serial_of(device),
                "firmware": firmware,
            }
            return {name: value for name, value in found.items() if value}

    def _connect(self) -> None:
        with self._working("connecting", CHECK_THE_ADDRESS):
            self._device = device = connect(self._spec, self._arguments)
            self._failed = False
            # Nothing in this stack refers to the radio, so it is also unwound if the radio is
            # dropped while open.
            self._held = held = ExitStack()
            held.callback(weakref.finalize(self, _unwind, held).detach)
            held.callback(device.close)
            wanted = self._arguments.get("serial")
            actual = serial_of(device)
            if wanted and actual and not actual.lower().endswith(wanted.lower().lstrip("0")):
                raise RadioError(
                    f"Radio {self.name!r}: serial {wanted} was not found, and {actual} answered "
                    "instead."
                )
            if self._channel < device.getNumChannels(TX):
                scale = device.getGainRange(TX, self._channel)
                write = partial(device.setGain, TX, self._channel)
                read = partial(device.getGain, TX, self._channel)
                self._tx_gain = TransmitGain(self.name, scale.minimum(), scale.step(), write, read)
                self._tx_gain.turn_down()
                held.callback(self._tx_gain.turn_down)

    def _configure(self) -> None:
        device = self._device
        options = self._options
        site = self._site
        transmit = not self._spec.receive_only
        self._check_range("options.channel", self._channel, (0, device.getNumChannels(RX) - 1))
        make = makes.identify(device, RX, self._channel)
        reason = "has no transmitter" if self._tx_gain is None else make.cannot_send
        if transmit and reason:
            raise InputError(f"Radio {self.name!r} {reason}. Give it receive_only = true.")
        if options.lo_offset_hz and not make.offsets_lo:
            raise InputError(
                f"Radio {self.name!r} cannot tune its LO off the carrier. Remove "
                "options.lo_offset_hz."
            )
        tx_limits = self._gain_limits(TX) if transmit else (0.0, 0.0)
        tx_gain_db = self._first_tx_gain_db(tx_limits)

        timed = make.timed
        cabled = "external" if timed and site.sync == "shared" else None
        clock.select_sources(
            self.name, device, options.clock_source or cabled, options.time_source or cabled
        )
        for direction in self._directions:
            device.setSampleRate(direction, self._channel, float(site.rate_hz))
            self._select_antenna(direction)
        # Afterwards, for one direction's rate may move the other's.
        for direction in self._directions:
            self._check_read_back(
                "rate_hz", site.rate_hz, device.getSampleRate(direction, self._channel)
            )
        rate_hz = float(device.getSampleRate(RX, self._channel))
        self._tuning = Tuning(site.frequency_hz, rate_hz, tx_limits[0], math.nan)
        self.set_carrier_trim(0.0)

        if device.hasGainMode(RX, self._channel):
            device.setGainMode(RX, self._channel, False)
            if device.getGainMode(RX, self._channel):
                raise RadioError(
                    f"Radio {self.name!r} keeps its AGC on, which hides energies. Replug it."
                )
        # A B2xx adapts its IQ balance to what it hears, though SoapyUHD denies that it can. Where
        # there is no such tracking this does nothing. After tuning, since it makes a B2xx measure
        # the balance once.
        device.setIQBalanceMode(RX, self._channel, False)
        self._capabilities = Capabilities(
            cyclic=transmit,
            timed=timed,
            transmit=transmit,
            tx_gain_range_db=tx_limits,
            rx_gain_range_db=self._gain_limits(RX),
            offsets_lo=make.offsets_lo,
        )
        self._apply_gains(tx_gain_db if transmit else None, self._spec.rx_gain_db)

        if timed:  # after the rate, which may change the clock that counts the time
            device.setHardwareTime(0)
        settle_s = options.settle_s
        if settle_s is None:
            settle_s = 0.002 if timed else 0.05
        self._session = Session(
            libraries.load("SoapySDR"), device, self._channel, rate_hz, make, settle_s
        )
        self._receiver = ReceiveStream(self._session)
        self._held.callback(self._receiver.close)
        if transmit:
            self._transmitter = TransmitStream(self._session)
            self._held.callback(_close_transmitter, self._transmitter, self._held)
            self._held.callback(self._gain.turn_down)  # first of all, for what is queued

    @property
    def _directions(self) -> tuple[int, ...]:
        return (RX,) if self._spec.receive_only else (RX, TX)

    def _select_antenna(self, direction: int) -> None:
        device = self._device
        where = (direction, self._channel)
        key = "tx_antenna" if direction == TX else "rx_antenna"
        known = device.listAntennas(*where)
        if wanted := getattr(self._options, key) or ("TX/RX" if "TX/RX" in known else None):
            write = partial(device.setAntenna, *where)
            read = partial(device.getAntenna, *where)
            clock.choose(self.name, key, wanted, known, write, read)

    def _gain_limits(self, direction: int) -> tuple[float, float]:
        limits = self._device.getGainRange(direction, self._channel)
        return float(limits.minimum()), float(limits.maximum())

    def _live(self) -> Any:
        if self._device is None or self._failed:
            raise self._not_open()
        return self._device

    @property
    def _gain(self) -> TransmitGain:
        if self._tx_gain is None:
            raise self._cannot("send")
        return self._tx_gain

    def _apply_gains(self, tx_gain_db: float | None, rx_gain_db: float | None) -> None:
        with self._working("setting its gains"):
            device = self._live()
            if tx_gain_db is not None:
                self._check_range("tx_gain_db", tx_gain_db, self.capabilities.tx_gain_range_db)
                self.silence()
                self._tuning = replace(self.tuning, tx_gain_db=self._gain.choose(float(tx_gain_db)))
                if not self.capabilities.timed:
                    self._gain.turn_down()
            if rx_gain_db is not None:
                self._check_range("rx_gain_db", rx_gain_db, self.capabilities.rx_gain_range_db)
                device.setGain(RX, self._channel, float(rx_gain_db))
                self._tuning = replace(
                    self.tuning, rx_gain_db=float(device.getGain(RX, self._channel))
                )

    def set_carrier_trim(self, error_ppm: float) -> None:
        wanted_hz = self._trimmed_hz(error_ppm)
        offset_hz = self._options.lo_offset_hz
        with self._working("tuning"):
            device = self._live()
            for direction in self._directions:
                where = (direction, self._channel)
                device.setFrequency(
                    *where, wanted_hz, keywords({"OFFSET": repr(offset_hz)} if offset_hz else {})
                )
                self._check_read_back("frequency_hz", wanted_hz, device.getFrequency(*where))
                has_sensor = "lo_locked" in device.listSensors(*where)
                if has_sensor and not clock.locked(partial(device.readSensor, *where, "lo_locked")):
                    raise RadioError(
                        f"Radio {self.name!r} does not lock to {wanted_hz:.10g} Hz. Check its "
                        "reference."
                    )
            frequency_hz = device.getFrequency(RX, self._channel) * (1 + float(error_ppm) * 1e-6)
            self._tuning = replace(
                self.tuning, frequency_hz=frequency_hz, carrier_trim_ppm=float(error_ppm)
            )

    def _opened(self, timed_job: str | None = None) -> tuple[Session, ReceiveStream]:
        if self._session is None or self._receiver is None or self._failed:
            raise self._not_open()
        if timed_job and not self._session.timed:
            raise self._cannot(timed_job)
        return self._session, self._receiver

    def _sender(self, timed_job: str | None = None) -> TransmitStream:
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
            transmitter = self._sender()
            if not self.capabilities.timed:
                self._gain.restore()
            transmitter.start_cyclic(samples, self.most_queued_s)
            if transmitter.often_runs_dry:
                text = (
                    f"Radio {self.name!r} often ran out of samples, which leaves gaps in its "
                    "frames. Lower rate_hz, or lighten the host's load."
                )
                add_notice(self, Notice(text, f"gaps in frames: {self.name}"))

    def time_sending(self, count: int) -> tuple[float, float]:
        """An estimate, since any stream switches its amplifier on.

        It waits to settle, and for its queue to empty.
        """
        settle_s = self._opened()[0].settle_s
        queued_s = self._sender().lead_s
        stream_s = super().time_sending(count)[0] + settle_s
        return stream_s, stream_s + queued_s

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
                self._gain.turn_down()
            elif transmitter.waiting:
                # A queued burst cannot be withdrawn, so it goes out at the lowest gain.
                self._gain.turn_down()
                transmitter.silence()
                self._gain.restore()
            else:
                transmitter.silence()
                if not self.capabilities.timed:
                    self._gain.turn_down()

    def share_time(self, peers: list[Radio]) -> None:
        clocks = {}
        for radio in (self, *peers):
            if not (isinstance(radio, SoapyRadio) and radio.capabilities.timed):
                raise InputError(
                    f'Radio {radio.name!r} cannot share a clock with a USRP. Use sync = "beacon".'
                )
            radio.silence()
            clocks[radio.name] = radio._ask_clock
        clock.share_time(clocks)

    def _ask_clock(self, method: str, *arguments: object) -> Any:
        with self._working("setting its clock"):
            return getattr(self._live(), method)(*arguments)


def _close_transmitter(transmitter: TransmitStream, held: ExitStack) -> None:
    try:
        transmitter.close()
    finally:
        # Its thread keeps the device, for closing that under a write would crash the process.
        if transmitter.writing:
            held.pop_all()


def _unwind(held: ExitStack) -> None:
    """A dead device fails each step, and every step is still tried."""
    with suppress(Exception):
        held.close()
