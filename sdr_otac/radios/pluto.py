"""The ADALM-Pluto with stock firmware, through pyadi-iio. It has no clock, so it sends by repeating a buffer."""

import errno
import math
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sdr_otac.arrays import Samples
from sdr_otac.errors import InputError, RadioError
from sdr_otac.protocol.medium import Loss
from sdr_otac.radios import libraries
from sdr_otac.radios.addresses import pluto_identity, pluto_uri, refuse_twins
from sdr_otac.radios.base import Capabilities, Capture, Tuning
from sdr_otac.radios.device import CHECK_THE_CABLE, DeviceRadio, log, step_down
from sdr_otac.radios.signals import SignalGuard
from sdr_otac.radios.spec import RadioSpec, Site

_PHY, _ADC = "ad9361-phy", "cf-ad9361-lpc"
_TX_GAIN_DB = (-89.75, 0.0)
_TX_STEP_DB = 0.25
_RATE_HZ = (521e3, 61.44e6)
_FULL_SCALE = 2048
_DAC_SHIFT = 16  # the DAC takes the top 12 of 16 bits
_STATUS_REGISTER, _OVERFLOW = 0x80000088, 4
_WORD_SAMPLES = 4  # the DMA moves whole bus words
_GUARD_SAMPLES = 256  # dropped from the head of a capture, for what the FPGA's pipeline held before it
_QUEUE_S = 0.1  # how long the host may look away before the receive queue is full
_USUAL_BUFFERS, _MOST_BUFFERS = 4, 32
_TIMEOUT_S = 2.0
_CONNECTING = "Check the address, the cable and the power, and that no other program holds the radio."


def make_radio(spec: RadioSpec, site: Site) -> "PlutoRadio":
    """The driver `pluto`."""
    return PlutoRadio(spec, site)


class PlutoRadio(DeviceRadio):
    """A Pluto. While it is not sending it has no transmit buffer, no test tone, and its full attenuation."""

    def __init__(self, spec: RadioSpec, site: Site) -> None:
        super().__init__(spec, site)
        self._uri = pluto_uri(spec)
        refuse_twins(spec, site, pluto_identity)
        if spec.options:
            raise InputError(f"Radio {spec.name!r}: a Pluto takes no options. Remove {', '.join(spec.options)}.")
        self._sdr: Any = None
        self._adc: Any = None
        self._sending = False
        self._queue = (0, 0.0)  # the number of kernel buffers and the timeout in force

    def open(self) -> None:
        self._let_go()
        try:
            self._connect()
            with self._working("being set up"):
                self._configure()
        except BaseException:
            self._let_go()
            raise

    def close(self) -> None:
        with _signals_held(), self._lock:
            was_connected = self._sdr is not None
            self._let_go()
            if self._sending:  # a connection that broke off is out of step, but the device may take a new one
                try:
                    self.mute()
                except RadioError:
                    if was_connected:
                        log.warning("Radio %r may still be sending. Run `sdr-otac mute`, or unplug it.", self.name)

    def _let_go(self) -> None:
        with self._lock:
            try:
                with suppress(RadioError), self._working("closing"):
                    self._live()
                    self.silence()
                    # These outlive the connection, and other programs count on the firmware's values.
                    self._write_if_present("voltage0", False, "quadrature_tracking_en", 1)
                    self._adc.set_kernel_buffers_count(_USUAL_BUFFERS)
            finally:
                self._disconnect()

    def mute(self) -> None:
        with self._lock:
            self._disconnect()
            try:
                self._connect()
            finally:
                self._disconnect()

    def describe(self) -> dict[str, str]:
        with self._working("describing itself"):
            facts = self._live().ctx.attrs
            names = {"model": "hw_model", "serial": "hw_serial", "firmware": "fw_version"}
            return {name: facts[key] for name, key in names.items() if facts.get(key)}

    @contextmanager
    def _working(self, doing: str, remedy: str = CHECK_THE_CABLE) -> Iterator[None]:
        with _signals_held(), super()._working(doing, remedy):
            yield

    def _connect(self) -> None:
        adi, iio = libraries.load("adi"), libraries.load("iio")
        with self._working("connecting", _CONNECTING):
            # Given a URI, pyadi-iio reports every failure as "No device found"; libiio tells the cause.
            self._sdr = adi.Pluto(iio.Context(self._uri))
            self._failed = False
            self._abandoned = weakref.finalize(self, _abandon, self._sdr)
            self._adc = self._sdr.ctx.find_device(_ADC)
            self._stop_earlier_program()

    def _stop_earlier_program(self) -> None:
        sdr = self._sdr
        sdr.tx_hardwaregain_chan0 = _TX_GAIN_DB[0]
        self._sending = False
        sdr.dds_scales = [0.0] * len(sdr.dds_scales)  # the test tones take over whenever a buffer is destroyed
        sdr.tx_cyclic_buffer = True
        try:
            sdr.tx(np.zeros(1024, np.complex64))  # displaces a buffer that outlived its program
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise
            raise RadioError(
                f"Radio {self.name!r} is turned down, but another program holds its transmitter and may turn it up "
                "again. End that program, or replug the radio."
            ) from None
        finally:
            sdr.tx_destroy_buffer()

    def _disconnect(self) -> None:
        sdr, self._sdr, self._adc, self._queue = self._sdr, None, None, (0, 0.0)
        if sdr is not None:
            self._abandoned.detach()
            with _signals_held():
                _destroy_buffers(sdr)

    def _configure(self) -> None:
        sdr, site = self._sdr, self._site
        tx_gain_db = self._first_tx_gain_db(_TX_GAIN_DB)
        self._check_range("rate_hz", site.rate_hz, _RATE_HZ)
        self._check_range("frequency_hz", site.frequency_hz, self._limits("altvoltage0", True, "frequency", 7e7, 6e9))
        for oscillator in ("altvoltage0", "altvoltage1"):
            self._write_if_present(oscillator, True, "powerdown", 0)
        sdr.sample_rate = round(site.rate_hz)
        sdr.rx_rf_bandwidth = sdr.tx_rf_bandwidth = min(round(site.rate_hz), 20_000_000)
        rate_hz = sdr.sample_rate
        self._check_read_back("rate_hz", site.rate_hz, rate_hz)
        self._bypass_fpga_filters(rate_hz)
        self._tuning = Tuning(site.frequency_hz, float(rate_hz), _TX_GAIN_DB[0], math.nan)
        self.set_carrier_trim(0.0)

        sdr.gain_control_mode_chan0 = "manual"  # first: under AGC, gains are dropped without a word
        if sdr.gain_control_mode_chan0 != "manual":
            raise RadioError(f"Radio {self.name!r} keeps its AGC on, which hides energies. Replug it.")
        # The quadrature loop takes repeated tones at mirrored frequencies for an imbalance, and would chase the data.
        # The DC loops touch only the middle of the band, which the waveform leaves empty.
        for flag, on in (("quadrature", 0), ("rf_dc_offset", 1), ("bb_dc_offset", 1)):
            self._write_if_present("voltage0", False, f"{flag}_tracking_en", on)
        self._capabilities = Capabilities(
            cyclic=not self._spec.receive_only,
            timed=False,
            transmit=not self._spec.receive_only,
            tx_gain_range_db=_TX_GAIN_DB,
            rx_gain_range_db=self._limits("voltage0", False, "hardwaregain", -3, 71),  # it depends on the band
        )
        self._apply_gains(tx_gain_db, self._spec.rx_gain_db)
        self._prepare_queue(_GUARD_SAMPLES)

    def _bypass_fpga_filters(self, rate_hz: int) -> None:
        """Other programs leave the FPGA resampling by 8, which the transceiver's own rate does not show."""
        for device, output in ((_ADC, False), ("cf-ad9361-dds-core-lpc", True)):
            rate = self._sdr.ctx.find_device(device).find_channel("voltage0", output).attrs.get("sampling_frequency")
            if rate is not None and float(rate.value) < rate_hz / 2:
                rate.value = str(rate_hz)

    def _attribute(self, channel: str, output: bool, name: str) -> Any:
        """An attribute that pyadi-iio has no property for, or None on firmware that lacks it."""
        return self._sdr.ctx.find_device(_PHY).find_channel(channel, output).attrs.get(name)

    def _write_if_present(self, channel: str, output: bool, name: str, value: int) -> None:
        if (attribute := self._attribute(channel, output, name)) is not None:
            attribute.value = str(value)

    def _limits(self, channel: str, output: bool, name: str, low: float, high: float) -> tuple[float, float]:
        if (attribute := self._attribute(channel, output, f"{name}_available")) is not None:
            low, _, high = map(float, attribute.value.strip("[] \n").split())
        return float(low), float(high)

    def _live(self) -> Any:
        if self._sdr is None or self._failed:
            raise self._not_open()
        return self._sdr

    def _apply_gains(self, tx_gain_db: float | None, rx_gain_db: float | None) -> None:
        with self._working("setting its gains"):
            sdr = self._live()
            if tx_gain_db is not None:  # kept until there is something to send
                self._check_range("tx_gain_db", tx_gain_db, _TX_GAIN_DB)
                self.silence()
                self._tuning = replace(self.tuning, tx_gain_db=step_down(tx_gain_db, _TX_GAIN_DB[0], _TX_STEP_DB))
            if rx_gain_db is not None:
                self._check_range("rx_gain_db", rx_gain_db, self.capabilities.rx_gain_range_db)
                sdr.rx_hardwaregain_chan0 = round(float(rx_gain_db))
                self._tuning = replace(self.tuning, rx_gain_db=float(sdr.rx_hardwaregain_chan0))

    def set_carrier_trim(self, error_ppm: float) -> None:
        # Not by xo_correction: that outlives the program, so after a crash a profile would correct the error twice.
        wanted_hz = round(self._trimmed_hz(error_ppm))
        with self._working("tuning"):
            sdr = self._live()
            sdr.rx_lo = sdr.tx_lo = wanted_hz
            for actual_hz in (sdr.tx_lo, sdr.rx_lo):
                self._check_read_back("frequency_hz", wanted_hz, actual_hz)
            frequency_hz = actual_hz * (1 + float(error_ppm) * 1e-6)
            self._tuning = replace(self.tuning, frequency_hz=frequency_hz, carrier_trim_ppm=float(error_ppm))

    def start_cyclic(self, samples: Samples) -> None:
        samples = self._checked_samples(samples)
        samples = np.tile(samples, _WORD_SAMPLES // math.gcd(len(samples), _WORD_SAMPLES))
        codes = np.rint(samples.view(np.float32) * _FULL_SCALE).clip(-_FULL_SCALE, _FULL_SCALE - 1) * _DAC_SHIFT
        with self._working("starting to send"):
            self.silence()  # a cyclic buffer can be neither refilled nor resized
            sdr = self._live()
            self._sending = True
            sdr.tx(codes.astype(np.float32, copy=False).view(np.complex64))
            sdr.tx_hardwaregain_chan0 = self.tuning.tx_gain_db

    def silence(self) -> None:
        with self._working("falling silent"):
            if self._sending:
                sdr = self._live()
                sdr.tx_hardwaregain_chan0 = _TX_GAIN_DB[0]
                sdr.tx_destroy_buffer()
                self._sending = False

    def capture(self, count: int) -> Capture:
        count = self._checked_count(count)
        size = _WORD_SAMPLES * math.ceil((count + _GUARD_SAMPLES) / _WORD_SAMPLES)
        with self._working("receiving"):
            sdr = self._live()
            self._prepare_queue(size)
            sdr.rx_buffer_size = size
            try:
                # A buffer's queue fills from the moment it is made, so only a new one holds no old samples. The
                # overflow flag rises whenever none is running: it is cleared between making and reading.
                sdr._rx_init_channels()
                self._adc.reg_write(_STATUS_REGISTER, _OVERFLOW)
                codes = sdr.rx()
                overflowed = self._adc.reg_read(_STATUS_REGISTER) & _OVERFLOW
            finally:
                sdr.rx_destroy_buffer()
        samples = (codes[_GUARD_SAMPLES : _GUARD_SAMPLES + count] / _FULL_SCALE).astype(np.complex64)
        return Capture(samples, Loss.OVERFLOW if overflowed else Loss.SHORT if len(samples) < count else None)

    def _prepare_queue(self, size: int) -> None:
        """Enough kernel buffers that a slow host is not taken for an overflow, and time enough to fill one."""
        block_s = size / self.tuning.rate_hz
        buffers = min(max(math.ceil(_QUEUE_S / block_s) + 1, 2), _MOST_BUFFERS)
        timeout_s = _TIMEOUT_S + 2 * int(2 * block_s)  # the device waits for half as long as the host
        if buffers != self._queue[0]:
            self._adc.set_kernel_buffers_count(buffers)
        if timeout_s != self._queue[1]:
            self._sdr.ctx.set_timeout(round(1000 * timeout_s))
        self._queue = (buffers, timeout_s)


@contextmanager
def _signals_held() -> Iterator[None]:
    """pylibiio talks to the device from destructors, where Python would drop the exception of a Ctrl-C."""
    with SignalGuard() as guard:
        guard.holding = True
        yield


def _destroy_buffers(sdr: Any) -> None:
    """libiio crashes if a buffer is collected after its connection."""
    sdr.tx_destroy_buffer()
    sdr.rx_destroy_buffer()


def _abandon(sdr: Any) -> None:
    """For a radio that is dropped, or still open when Python exits."""
    with suppress(OSError):
        sdr.tx_hardwaregain_chan0 = _TX_GAIN_DB[0]
    _destroy_buffers(sdr)
