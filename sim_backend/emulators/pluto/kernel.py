"""What the kernel's driver, ad9361.c, does besides the change that it was asked for."""

import numpy as np

from sdr_otac.support.arrays import Samples
from sim_backend.emulators.pluto import transceiver
from sim_backend.emulators.pluto.device import Pluto

CALIBRATION_MODES = ("auto", "manual", "manual_tx_quad")
ENSM_MODES = ("sleep", "alert", "fdd")

_RECALIBRATION_HZ = 100_000_000


def fir_factor(pluto: Pluto) -> int:
    return (pluto.settings.fir_on and pluto.settings.fir_factor) or 1


def set_tx_lo(pluto: Pluto, text: str) -> None:
    settings = pluto.settings
    settings.tx_lo_hz = transceiver.lo_hz(int(text))
    if (
        settings.calibration_mode == "auto"
        and abs(settings.tx_lo_hz - settings.calibrated_lo_hz) > _RECALIBRATION_HZ
    ):
        settings.calibrated_lo_hz = settings.tx_lo_hz
        pluto.calibrate_transmitter()


def set_rate(pluto: Pluto, text: str) -> None:
    """Also a write of the rate that is in force sets the clocks and the filters up anew."""
    pluto.settings.rate_hz = transceiver.rate_hz(int(text), fir_factor(pluto))
    _set_clocks(pluto)


def set_bandwidth(pluto: Pluto, side: str, bandwidth_hz: int) -> None:
    if bandwidth_hz != pluto.settings.bandwidths_hz[side]:
        pluto.settings.bandwidths_hz[side] = bandwidth_hz
        _set_filters(pluto)


def switch_fir(pluto: Pluto, on: bool) -> None:
    settings = pluto.settings
    if settings.fir_factor is None if on else settings.rate_hz < transceiver.lowest_rate_hz(1):
        raise ValueError(on)
    if on == settings.fir_on:
        return
    settings.fir_on = on
    # It "unmutes" transmitters that it has not muted.
    if not on and pluto.options.model == "libresdr":
        first_db, settings.second_tx_gain_db = settings.cached_tx_gains_db
        pluto.set_tx_gain(first_db)
    _set_clocks(pluto)


def set_calibration_mode(pluto: Pluto, text: str) -> None:
    """A word that it does not know is ignored without an error."""
    if text in CALIBRATION_MODES:
        pluto.settings.calibration_mode = text
    elif text.startswith("tx_quad"):
        pluto.calibrate_transmitter()


def calibration_mode(pluto: Pluto) -> str:
    """In one mode, the phase that the last calibration found follows the name."""
    mode = pluto.settings.calibration_mode
    return f"{mode} 26" if mode == "manual_tx_quad" else mode


def set_ensm_mode(pluto: Pluto, text: str) -> None:
    if text in ENSM_MODES:
        pluto.settings.ensm_mode = text


def set_loopback(pluto: Pluto, text: str) -> None:
    settings = pluto.settings
    settings.loopback = ("0", "1", "2").index(text)
    if settings.loopback == 2:
        settings.dac_input = "adc"
    elif settings.dac_input == "adc":
        settings.dac_input = "dma" if pluto.tx else "dds"


def set_test_tone(pluto: Pluto, text: str) -> None:
    """`bist_tone` takes a mode, a frequency, an attenuation in dB and a mask.

    It gives 1 to 4 32nds of the rate.
    """
    mode, frequency, attenuation_db, _ = map(int, text.split())
    step = frequency if frequency < 4 else round(32 * frequency / pluto.settings.rate_hz) - 1
    amplitude = 2.0 ** -(attenuation_db // 6 % 4)
    _inject(
        pluto,
        mode,
        (amplitude * np.exp(2j * np.pi * (step % 4 + 1) * np.arange(64) / 32)).astype(np.complex64),
    )


def set_test_noise(pluto: Pluto, text: str) -> None:
    """`bist_prbs` takes a mode."""
    _inject(
        pluto, int(text), pluto.generator.uniform(-1, 1, 8192).astype(np.float32).view(np.complex64)
    )


def _inject(pluto: Pluto, mode: int, samples: Samples) -> None:
    """The two signals share one register, so either attribute ends both."""
    side = {1: "tx", 2: "rx"}.get(mode)
    pluto.settings.self_test = None if side is None else (side, samples)


def _set_clocks(pluto: Pluto) -> None:
    if pluto.settings.fir_on:
        pluto.settings.cached_tx_gains_db = pluto.tx_gain_db, pluto.settings.second_tx_gain_db
    _set_filters(pluto)


def _set_filters(pluto: Pluto) -> None:
    if pluto.settings.calibration_mode != "manual_tx_quad":
        pluto.calibrate_transmitter()
