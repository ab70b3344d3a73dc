"""A Pluto's IIO devices, channels and attributes."""

import errno
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from sim_backend.emulators.pluto import kernel, transceiver
from sim_backend.emulators.pluto.device import Pluto, refusal
from sim_backend.emulators.pluto.state import DDS_PERIOD, Core, dds_cycles

PHY = "iio:device0"
DAC = "iio:device1"
ADC = "iio:device2"
DEVICES = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}
STATUS_REGISTER = 0x80000088

#: A device, then nothing, DEBUG, BUFFER, or INPUT or OUTPUT and a channel: the words of iiod's READ
#: and WRITE.
AttributePath = tuple[str, ...]

#: The transceiver's attributes that can be written while it sleeps, beside those for debugging.
_WAKEFUL = ("ensm_mode", "gain_control_mode", "rf_port_select", "filter_fir_config")


@dataclass(frozen=True)
class Attribute:
    """A file in sysfs. A `shared` one serves all channels of its kind.

    Writing a `live` one can change the air.
    """

    name: str
    read: Callable[[Pluto], object]
    write: Callable[[Pluto, str], None] | None = None
    shared: bool = False
    live: bool = True


def read(pluto: Pluto, place: AttributePath, name: str) -> str:
    value = _find(pluto, place, name).read(pluto)
    return str(int(value) if isinstance(value, bool) else value)


def write(pluto: Pluto, place: AttributePath, name: str, text: str) -> None:
    attribute = _find(pluto, place, name)
    if attribute.write is None:
        raise refusal(errno.EACCES)
    if (
        place[0] == PHY
        and "DEBUG" not in place
        and pluto.settings.ensm_mode == "sleep"
        and name not in _WAKEFUL
    ):
        raise refusal(errno.EINVAL)
    if attribute.live:
        pluto.before_change()
    attribute.write(pluto, text)
    if attribute.live:
        pluto.apply()


def _find(pluto: Pluto, place: AttributePath, name: str) -> Attribute:
    places = table(pluto.options.transmitters)
    if place not in places:
        raise refusal(errno.ENXIO)
    if name not in places[place]:
        raise refusal(errno.ENOENT)
    return places[place][name]


@cache
def table(transmitters: int) -> dict[AttributePath, dict[str, Attribute]]:
    """Every attribute, by place and name."""
    places: dict[AttributePath, Any] = {
        (PHY, "OUTPUT", "altvoltage0"): _oscillator("rx"),
        (PHY, "OUTPUT", "altvoltage1"): _oscillator("tx"),
        (PHY, "INPUT", "voltage0"): [*_receiver(), *_path("rx", "A_BALANCED", 56_000_000)],
        (PHY, "OUTPUT", "voltage0"): [*_transmitter(), *_path("tx", "A", 40_000_000)],
        (PHY, "INPUT", "temp0"): [_fixed("input", 35_000)],
        (PHY, "INPUT", "out"): [
            Attribute("voltage_filter_fir_en", lambda pluto: pluto.settings.fir_on, _switch_fir)
        ],
        (PHY,): _chip(),
        (PHY, "DEBUG"): [
            _registers(PHY),
            Attribute("loopback", lambda pluto: pluto.settings.loopback, kernel.set_loopback),
            Attribute(
                "bist_tone",
                lambda pluto: pluto.settings.self_test is not None,
                kernel.set_test_tone,
            ),
            Attribute(
                "bist_prbs",
                lambda pluto: pluto.settings.self_test is not None,
                kernel.set_test_noise,
            ),
        ],
        **{
            (DAC, "OUTPUT", f"voltage{k}"): _resampler(lambda pluto: pluto.settings.dac)
            for k in range(2)
        },
        **{(DAC, "OUTPUT", f"altvoltage{k}"): _tone(k) for k in range(4)},
        **{
            (ADC, "INPUT", f"voltage{k}"): _resampler(lambda pluto: pluto.settings.adc)
            for k in range(2)
        },
        **{(device, "DEBUG"): [_registers(device)] for device in (DAC, ADC)},
        **{(device, "BUFFER"): [_fixed("length_align_bytes", 8)] for device in (DAC, ADC)},
    }
    if transmitters > 1:
        places[PHY, "OUTPUT", "voltage1"] = _second_transmitter()
    return {
        place: {attribute.name: attribute for attribute in found} for place, found in places.items()
    }


def _fixed(name: str, value: object, shared: bool = False) -> Attribute:
    return Attribute(name, lambda _: value, shared=shared)


def _inert(name: str, first: str, choices: tuple[str, ...], shared: bool = False) -> Attribute:
    key = object()

    def keep(pluto: Pluto, text: str) -> None:
        pluto.settings.inert[key] = choices[choices.index(text)]

    return Attribute(
        name, lambda pluto: pluto.settings.inert.get(key, first), keep, shared, live=False
    )


def _setting(name: str, field: str, parse: Callable[[str], object]) -> Attribute:
    return Attribute(
        name,
        lambda pluto: getattr(pluto.settings, field),
        lambda pluto, text: setattr(pluto.settings, field, parse(text)),
    )


def _flag(text: str) -> bool:
    return bool(("0", "1").index(text))


def _range(low: object, step: object, high: object) -> str:
    return f"[{low} {step} {high}]"


def _oscillator(side: str) -> Iterator[Attribute]:
    if side == "tx":
        yield Attribute("frequency", lambda pluto: pluto.settings.tx_lo_hz, kernel.set_tx_lo)
    else:
        yield _setting("frequency", "rx_lo_hz", lambda text: transceiver.lo_hz(int(text)))
    yield _fixed("frequency_available", _range(transceiver.LO_HZ[0], 1, transceiver.LO_HZ[1]))
    yield _setting("powerdown", f"{side}_lo_off", _flag)


def _receiver() -> Iterator[Attribute]:
    def set_gain(pluto: Pluto, text: str) -> None:
        gain_db = transceiver.within(float(text), pluto.rx_gain_range_db)
        if not pluto.agc:
            pluto.set_rx_gain(int(gain_db))

    def set_mode(pluto: Pluto, text: str) -> None:
        pluto.agc = bool(transceiver.GAIN_MODES.index(text))
        pluto.settings.gain_mode = text

    yield Attribute("hardwaregain", lambda pluto: f"{pluto.rx_gain_db:.6f} dB", set_gain)
    yield Attribute(
        "hardwaregain_available", lambda pluto: "[{} 1 {}]".format(*pluto.rx_gain_range_db)
    )
    yield Attribute("gain_control_mode", lambda pluto: pluto.settings.gain_mode, set_mode)
    yield _fixed("gain_control_mode_available", " ".join(transceiver.GAIN_MODES), shared=True)
    for loop in ("quadrature", "rf_dc_offset", "bb_dc_offset"):
        yield _inert(f"{loop}_tracking_en", "1", ("0", "1"), shared=True)


def _transmitter() -> Iterator[Attribute]:
    yield Attribute(
        "hardwaregain",
        lambda pluto: f"{pluto.tx_gain_db:.6f} dB",
        lambda pluto, text: pluto.set_tx_gain(transceiver.tx_gain_db(float(text))),
    )
    yield _fixed("hardwaregain_available", _range("-89.750000", "0.250000", "0.000000"))


def _second_transmitter() -> Iterator[Attribute]:
    def set_gain(pluto: Pluto, text: str) -> None:
        pluto.settings.second_tx_gain_db = transceiver.tx_gain_db(float(text))

    yield Attribute(
        "hardwaregain", lambda pluto: f"{pluto.settings.second_tx_gain_db:.6f} dB", set_gain
    )


def _path(side: str, connector: str, widest_hz: int) -> Iterator[Attribute]:
    def set_bandwidth(pluto: Pluto, text: str) -> None:
        kernel.set_bandwidth(pluto, side, min(max(int(text), 200_000), widest_hz))

    def rates(pluto: Pluto) -> str:
        return _range(
            transceiver.lowest_rate_hz(kernel.fir_factor(pluto)), 1, transceiver.HIGHEST_RATE_HZ
        )

    yield Attribute(
        "sampling_frequency", lambda pluto: pluto.settings.rate_hz, kernel.set_rate, shared=True
    )
    yield Attribute("sampling_frequency_available", rates, shared=True)
    yield Attribute(
        "rf_bandwidth", lambda pluto: pluto.settings.bandwidths_hz[side], set_bandwidth, True
    )
    yield _fixed("rf_bandwidth_available", _range(200_000, 1, widest_hz), shared=True)
    yield Attribute("filter_fir_en", lambda pluto: pluto.settings.fir_on, _switch_fir, shared=True)
    yield _inert("rf_port_select", connector, (connector,))


def _switch_fir(pluto: Pluto, text: str) -> None:
    kernel.switch_fir(pluto, _flag(text))


def _chip() -> Iterator[Attribute]:
    def load_fir(pluto: Pluto, text: str) -> None:
        factor = re.search(r"\bDEC ([124])\b", text)
        taps = len(re.findall(r"^-?\d+(?:, ?-?\d+)?\s*$", text, re.MULTILINE))
        if not factor or taps not in range(16, 129, 16):
            raise ValueError(text)
        pluto.settings.fir_factor = int(factor[1])
        pluto.settings.fir_taps = taps

    def show_fir(pluto: Pluto) -> str:
        shape = f"{pluto.settings.fir_taps},{pluto.settings.fir_factor or 0}"
        return f"FIR Rx: {shape} Tx: {shape}"

    def clocks(stages: str) -> Callable[[Pluto], str]:
        def show(pluto: Pluto) -> str:
            rate_hz = pluto.settings.rate_hz
            factors = [factor * kernel.fir_factor(pluto) for factor in (32, 8, 4, 2, 1)] + [1]
            return " ".join(
                f"{name}:{rate_hz * k}" for name, k in zip(stages.split(), factors, strict=True)
            )

        return show

    crystal_hz = (transceiver.CRYSTAL_HZ - 8000, transceiver.CRYSTAL_HZ + 8000)
    yield Attribute("filter_fir_config", show_fir, load_fir)
    yield Attribute("rx_path_rates", clocks("BBPLL ADC R2 R1 RF RXSAMP"))
    yield Attribute("tx_path_rates", clocks("BBPLL DAC T2 T1 TF TXSAMP"))
    yield _setting(
        "xo_correction", "crystal_hz", lambda text: transceiver.within(int(text), crystal_hz)
    )
    yield _fixed("xo_correction_available", _range(crystal_hz[0], 1, crystal_hz[1]))
    yield Attribute("ensm_mode", lambda pluto: pluto.settings.ensm_mode, kernel.set_ensm_mode)
    yield Attribute("calib_mode", kernel.calibration_mode, kernel.set_calibration_mode)


def _resampler(core_of: Callable[[Pluto], Core]) -> Iterator[Attribute]:
    def set_rate(pluto: Pluto, text: str) -> None:
        if not int(text) > 0 or (factor := round(pluto.settings.rate_hz / int(text))) not in (1, 8):
            raise ValueError(text)
        core_of(pluto).factor = factor

    yield Attribute(
        "sampling_frequency",
        lambda pluto: pluto.settings.rate_hz // core_of(pluto).factor,
        set_rate,
        True,
    )
    yield Attribute(
        "sampling_frequency_available",
        lambda pluto: f"{pluto.settings.rate_hz} {pluto.settings.rate_hz // 8}",
        shared=True,
    )


def _tone(index: int) -> Iterator[Attribute]:
    def setter(field: str, parse: Callable[[Pluto, str], object]) -> Callable[[Pluto, str], None]:
        return lambda pluto, text: setattr(pluto.settings.tones[index], field, parse(pluto, text))

    def select(pluto: Pluto, text: str) -> None:
        pluto.settings.dac_input = "dds" if _flag(text) else "zero"

    yield Attribute(
        "frequency",
        lambda pluto: pluto.settings.tones[index].cycles * pluto.settings.rate_hz // DDS_PERIOD,
        setter("cycles", lambda pluto, text: dds_cycles(int(text), pluto.settings.rate_hz)),
    )
    yield Attribute(
        "phase",
        lambda pluto: pluto.settings.tones[index].phase_millidegrees,
        setter("phase_millidegrees", lambda _, text: transceiver.within(int(text), (0, 360_000))),
    )
    yield Attribute(
        "scale",
        lambda pluto: f"{pluto.settings.tones[index].scale:.6f}",
        setter("scale", lambda _, text: transceiver.within(float(text), (-1, 1))),
    )
    yield Attribute("raw", lambda pluto: pluto.settings.dac_input == "dds", select)


def _registers(device: str) -> Attribute:
    """Writing an address selects a register, and an address and a value sets it.

    Status flags clear on a 1.
    """

    def status_core(pluto: Pluto) -> Core | None:
        selected = pluto.settings.inert.get(device) == str(STATUS_REGISTER)
        return {DAC: pluto.settings.dac, ADC: pluto.settings.adc}.get(device) if selected else None

    def show(pluto: Pluto) -> str:
        inert = pluto.settings.inert
        core = status_core(pluto)
        return (
            f"0x{pluto.status(core) if core else int(inert.get((device, inert.get(device)), 0)):X}"
        )

    def access(pluto: Pluto, text: str) -> None:
        address, *values = (int(word, 0) % 2**32 for word in text.split())
        pluto.settings.inert[device] = str(address)
        if values and (core := status_core(pluto)):
            core.status &= ~values[0]
        elif values:
            pluto.settings.inert[device, str(address)] = str(values[0])

    return Attribute("direct_reg_access", show, access, live=False)
