"""The ADALM-Pluto with stock firmware, through pyadi-iio.

It has no clock, so it sends by repeating a buffer.
"""

import errno
import math
import time
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from sdr_otac.radios import libraries, pluto_buffers
from sdr_otac.radios.ad9361 import ON_REQUEST, TX_GAIN_DB, TX_STEP_DB, Ad9361
from sdr_otac.radios.addresses import pluto_identity, pluto_uri, refuse_twins
from sdr_otac.radios.base import Capabilities, Capture, Tuning
from sdr_otac.radios.device import CHECK_THE_CABLE, DeviceRadio, TurnedDownError, log, step_down
from sdr_otac.radios.signals import SignalGuard
from sdr_otac.radios.spec import RadioSpec, Site
from sdr_otac.support.arrays import Samples
from sdr_otac.support.errors import InputError, RadioError

_ADC = "cf-ad9361-lpc"
_DAC = "cf-ad9361-dds-core-lpc"
_RATE_HZ = (521e3, 61.44e6)
_KERNEL_BUFFERS = 4  # as after power-up; old firmware refuses a new number just after a capture
_TIMEOUT_S = 2.0
_CONNECTING = (
    "Check the address, the cable and the power, and that no other program holds the radio."
)


def make_radio(spec: RadioSpec, site: Site) -> "PlutoRadio":
    """The driver `pluto`."""
    return PlutoRadio(spec, site)


class PlutoRadio(DeviceRadio):
    """A Pluto, which has no transmit buffer, no test tone and full attenuation unless it sends.

    Opening, tuning and closing radiate nothing. The transmitter is calibrated just before it first
    sends.
    """

    lazy_imports = ("adi", "iio")

    def __init__(self, spec: RadioSpec, site: Site) -> None:
        super().__init__(spec, site)
        self._uri = pluto_uri(spec)
        self.claim_key = pluto_identity(spec)
        refuse_twins(spec, site, pluto_identity)
        if spec.options:
            raise InputError(
                f"Radio {spec.name!r}: a Pluto takes no options. Remove {', '.join(spec.options)}."
            )
        self._sdr: Any = None
        self._adc: Any = None
        self._chip: Any = None
        self._sending = self._calibrated = False
        self._timeout_s = 0.0
        self._found_calibration_mode: str | None = None  # until it has been put back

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
            # A connection that broke off is out of step, but the device may take a new one.
            if self._sending or (was_connected and self._found_calibration_mode):
                try:
                    with self._new_connection(), self._working("closing"):
                        self._restore_settings()
                except RadioError:
                    if was_connected and self._sending:
                        log.warning(
                            "Radio %r may still be sending. Run `sdr-otac mute`, or unplug it.",
                            self.name,
                        )

    def _let_go(self) -> None:
        with self._lock:
            try:
                with suppress(RadioError), self._working("closing"):
                    self._live()
                    self.silence()
                    self._restore_settings()
            finally:
                self._disconnect()

    def mute(self) -> None:
        with self._new_connection():  # connecting silences it
            pass

    @contextmanager
    def _new_connection(self) -> Iterator[None]:
        with self._lock:
            self._disconnect()
            try:
                self._connect()
                yield
            finally:
                self._disconnect()

    def lend(self) -> Callable[[], None]:
        """Close this open radio for other code to work, which can then set it up without radiating.

        A sender is calibrated first. Returns the function to call when that code is done.
        """
        with self._working("calibrating its transmitter"):
            self._live()
            if self.capabilities.transmit:
                self._calibrate_once()
            mode = self._found_calibration_mode
            self._found_calibration_mode = None
        self.close()

        def take_back() -> None:
            with suppress(OSError):  # a radio that is gone keeps the quieter mode
                Ad9361(libraries.load("iio").Context(self._uri)).calibration_mode = (
                    mode or ON_REQUEST
                )

        return take_back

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
        adi = libraries.load("adi")
        iio = libraries.load("iio")
        with self._working("connecting", _CONNECTING):
            # Given a URI, pyadi-iio reports every failure as "No device found"; libiio tells the
            # cause.
            self._sdr = adi.Pluto(iio.Context(self._uri))
            self._failed = False
            self._abandoned = weakref.finalize(self, _abandon, self._sdr)
            self._adc = self._sdr.ctx.find_device(_ADC)
            self._chip = Ad9361(self._sdr.ctx)
            with self._chip.awake():
                self._stop_earlier_program()

    def _stop_earlier_program(self) -> None:
        sdr = self._sdr
        self._chip.turn_down()
        self._sending = False
        # The test tones take over whenever a buffer is destroyed.
        sdr.dds_scales = [0.0] * len(sdr.dds_scales)
        sdr.tx_cyclic_buffer = True
        try:
            sdr.tx(np.zeros(1024, np.complex64))  # displaces a buffer that outlived its program
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise
            raise TurnedDownError(
                f"Radio {self.name!r} is turned down, but its transmit buffer is taken. If its "
                "link broke while it was sending, it frees the buffer within about 70 s: wait, "
                "or cut its power. Otherwise another program holds the buffer and may turn the "
                "radio up again: end that program."
            ) from None
        finally:
            sdr.tx_destroy_buffer()

    def _disconnect(self) -> None:
        sdr = self._sdr
        self._sdr = None
        self._adc = None
        self._chip = None
        self._timeout_s = 0.0
        self._calibrated = False
        if sdr is not None:
            self._abandoned.detach()
            with _signals_held():
                pluto_buffers.destroy(sdr)

    def _configure(self) -> None:
        sdr = self._sdr
        chip = self._chip
        site = self._site
        tx_gain_db = self._first_tx_gain_db(TX_GAIN_DB)
        self._check_range("rate_hz", site.rate_hz, _RATE_HZ)
        self._carrier_range_hz = chip.limits("altvoltage0", True, "frequency", 7e7, 6e9)
        self._check_range("frequency_hz", site.frequency_hz, self._carrier_range_hz)
        chip.enable()
        self._stop_self_calibration()
        self._tuning = Tuning(site.frequency_hz, site.rate_hz, TX_GAIN_DB[0], math.nan)
        self.set_carrier_trim(0.0)
        with chip.staying_down():
            sdr.sample_rate = round(site.rate_hz)
        sdr.rx_rf_bandwidth = sdr.tx_rf_bandwidth = min(round(site.rate_hz), 20_000_000)
        rate_hz = sdr.sample_rate
        self._check_read_back("rate_hz", site.rate_hz, rate_hz)
        self._bypass_fpga_filters(rate_hz)
        self._tuning = replace(self.tuning, rate_hz=float(rate_hz))

        sdr.gain_control_mode_chan0 = "manual"  # first: under AGC, gains are dropped without a word
        if sdr.gain_control_mode_chan0 != "manual":
            raise RadioError(
                f"Radio {self.name!r} keeps its AGC on, which hides energies. Replug it."
            )
        # The quadrature loop takes repeated tones at mirrored frequencies for an imbalance, and
        # would chase the data. The DC loops touch only the middle of the band, which the waveform
        # leaves empty.
        for flag, on in (("quadrature", 0), ("rf_dc_offset", 1), ("bb_dc_offset", 1)):
            chip.write_if_present("voltage0", False, f"{flag}_tracking_en", on)
        self._capabilities = Capabilities(
            cyclic=not self._spec.receive_only,
            timed=False,
            transmit=not self._spec.receive_only,
            tx_gain_range_db=TX_GAIN_DB,
            # It depends on the band.
            rx_gain_range_db=chip.limits("voltage0", False, "hardwaregain", -3, 71),
        )
        self._apply_gains(tx_gain_db, self._spec.rx_gain_db)
        self._adc.set_kernel_buffers_count(_KERNEL_BUFFERS)
        self._allow_time_for(1)

    def _stop_self_calibration(self) -> None:
        self._found_calibration_mode = self._found_calibration_mode or self._chip.calibration_mode
        self._chip.calibration_mode = ON_REQUEST
        if self._chip.calibration_mode != ON_REQUEST:  # an unknown mode is ignored without an error
            raise RadioError(
                f"Radio {self.name!r} would radiate calibration tones while it is set up, for its "
                f"firmware lacks calib_mode = {ON_REQUEST}. Update the firmware."
            )

    def _restore_settings(self) -> None:
        """These outlive the connection, and other programs count on them."""
        self._chip.write_if_present("voltage0", False, "quadrature_tracking_en", 1)
        if self._found_calibration_mode is not None:
            self._chip.calibration_mode = self._found_calibration_mode
            self._found_calibration_mode = None

    def _calibrate_once(self) -> None:
        if not self._calibrated:
            self._chip.calibrate_transmitter()
            self._calibrated = True

    def _bypass_fpga_filters(self, rate_hz: int) -> None:
        """Undo the FPGA's resampling by 8, which other programs leave on.

        The transceiver's own rate does not show it.
        """
        for device, output in ((_ADC, False), (_DAC, True)):
            channel = self._sdr.ctx.find_device(device).find_channel("voltage0", output)
            rate = channel.attrs.get("sampling_frequency")
            if rate is not None and float(rate.value) < rate_hz / 2:
                rate.value = str(rate_hz)

    def _live(self) -> Any:
        if self._sdr is None or self._failed:
            raise self._not_open()
        return self._sdr

    def _apply_gains(self, tx_gain_db: float | None, rx_gain_db: float | None) -> None:
        with self._working("setting its gains"):
            sdr = self._live()
            if tx_gain_db is not None:  # kept until there is something to send
                self._check_range("tx_gain_db", tx_gain_db, TX_GAIN_DB)
                self.silence()
                self._tuning = replace(
                    self.tuning, tx_gain_db=step_down(tx_gain_db, TX_GAIN_DB[0], TX_STEP_DB)
                )
            if rx_gain_db is not None:
                self._check_range("rx_gain_db", rx_gain_db, self.capabilities.rx_gain_range_db)
                sdr.rx_hardwaregain_chan0 = round(float(rx_gain_db))
                self._tuning = replace(self.tuning, rx_gain_db=float(sdr.rx_hardwaregain_chan0))

    def set_carrier_trim(self, error_ppm: float) -> None:
        # Not by xo_correction: that outlives the program, so after a crash a profile would correct
        # the error twice.
        wanted_hz = round(self._trimmed_hz(error_ppm))
        with self._working("tuning"):
            sdr = self._live()
            self._check_range("the trimmed carrier in Hz", wanted_hz, self._carrier_range_hz)
            sdr.rx_lo = sdr.tx_lo = wanted_hz
            for actual_hz in (sdr.tx_lo, sdr.rx_lo):
                self._check_read_back("frequency_hz", wanted_hz, actual_hz)
            frequency_hz = actual_hz * (1 + float(error_ppm) * 1e-6)
            self._tuning = replace(
                self.tuning, frequency_hz=frequency_hz, carrier_trim_ppm=float(error_ppm)
            )

    def start_cyclic(self, samples: Samples) -> None:
        codes = pluto_buffers.cyclic_codes(self._checked_samples(samples))
        with self._working("starting to send"):
            self.silence()  # a cyclic buffer can be neither refilled nor resized
            self._live()
            self._calibrate_once()
            self._repeat(codes, self.tuning.tx_gain_db)

    def time_sending(self, count: int) -> tuple[float, float]:
        """It repeats zeros at full attenuation, and does not calibrate for that."""
        with self._working("timing its transmitter"):
            self.silence()
            zeros = np.zeros(count, np.complex64)
            began = time.perf_counter()
            self._repeat(pluto_buffers.cyclic_codes(self._checked_samples(zeros)), TX_GAIN_DB[0])
            started = time.perf_counter()
            self.silence()
            return started - began, time.perf_counter() - started

    def _repeat(self, codes: Samples, gain_db: float) -> None:
        sdr = self._live()
        self._sending = True
        sdr.tx(codes)
        sdr.tx_hardwaregain_chan0 = gain_db

    def silence(self) -> None:
        with self._working("falling silent"):
            if self._sending:
                sdr = self._live()
                sdr.tx_hardwaregain_chan0 = TX_GAIN_DB[0]
                sdr.tx_destroy_buffer()
                self._sending = False

    def capture(self, count: int) -> Capture:
        count = self._checked_count(count)
        with self._working("receiving"):
            sdr = self._live()
            self._allow_time_for(count)
            return pluto_buffers.capture(sdr, self._adc, count)

    def _allow_time_for(self, count: int) -> None:
        block_s = pluto_buffers.block_samples(count) / self.tuning.rate_hz
        # The device waits for half as long as the host.
        timeout_s = _TIMEOUT_S + 2 * int(2 * block_s)
        if timeout_s != self._timeout_s:
            self._sdr.ctx.set_timeout(round(1000 * timeout_s))
            self._timeout_s = timeout_s


@contextmanager
def _signals_held() -> Iterator[None]:
    """Put signals off until the end of the block.

    pylibiio talks to the device from destructors, where Python would drop the exception of a
    Ctrl-C.
    """
    with SignalGuard() as guard:
        guard.holding = True
        yield


def _abandon(sdr: Any) -> None:
    """For a radio that is dropped, or still open when Python exits."""
    with suppress(OSError):
        sdr.tx_hardwaregain_chan0 = TX_GAIN_DB[0]
    pluto_buffers.destroy(sdr)
