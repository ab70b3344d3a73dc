"""The kinds of radio that the emulator can stand for. README.md gives the source of each habit."""

from dataclasses import dataclass, replace
from typing import Literal

from sdr_otac.support.files.settings import Settings
from sdr_otac.support.notices import Notice
from sim_backend.emulators.presets import NOMINAL_TX_GAIN_DB

TX = 0
RX = 1
PACKET_SAMPLES = 2040

#: The lowest gain, the highest and the step, in dB.
Scale = tuple[float, float, float]


class UsrpOptions(Settings):
    """The table `options.emulate` of an emulated USRP.

    Attributes:
        reference: Whether its 10 MHz socket is cabled to the bench's common source.
        pps: Whether its PPS socket is.
        late_stamps: Whether a B2xx's captures begin a few samples after their time, as a real one's
            do.
    """

    model: Literal[
        "b210", "b200mini", "x310", "bladerf", "hackrf", "limesdr", "rtlsdr", "untimed", "receiver"
    ] = "b210"
    reference: bool = True
    pps: bool = True
    late_stamps: bool = True


@dataclass(frozen=True)
class Model:
    """One kind of radio. The defaults are a B210's.

    Attributes:
        timed: It is a USRP. Other makes have no clock and no reports, start with their AGC on, and
            do not tell their gain step.
        b2xx: It stamps captures late, tracks IQ balance, has a tunable filter, and calibrates at
            each new stream.
        one_socket: It takes a reference or a PPS, but not both.
        gains: The transmit scale, then the receive scale.
        queue_samples: What waits between the program and the antenna, in each direction.
        components: The parts of its frequency, as SoapySDR lists them.
        spreads_tuning: Its module leaves it to SoapySDR to spread a frequency and an offset over
            those parts.
        block_samples: It hands over samples only in whole blocks of this length, if not 0.
        waits_for_blocks: A read waits for two blocks' time, however short its timeout.
        restart: What a receive stream that is stopped and started does with its old samples. One
            that "replays" them never gets past its last block, if that was not read to its end.
        leaks: Its transmitter's LO leaks while it has a "stream", or while the device is "open",
            even if idle.
        shared_amplifier: Whichever gain was set last switches one amplifier for both directions.
        calibrates_on_start: Each new stream calibrates it when first started.
    """

    hardware_key: str
    driver_key: str = "emulated_usrp"
    timed: bool = True
    transmits: bool = True
    b2xx: bool = True
    one_socket: bool = False
    has_agc: bool = True
    master_clock_hz: int = 32_000_000
    gains: tuple[Scale, Scale] = ((0.0, 89.75, 0.25), (0.0, 76.0, 1.0))
    nominal_tx_gain_db: float = NOMINAL_TX_GAIN_DB["usrp"]
    queue_samples: int = 16 * PACKET_SAMPLES
    components: tuple[str, ...] = ("RF", "BB")
    spreads_tuning: bool = False
    block_samples: int = 0
    waits_for_blocks: bool = False
    restart: Literal["keeps", "empties", "replays"] = "keeps"
    leaks: Literal["never", "stream", "open"] = "never"
    shared_amplifier: bool = False
    calibrates_on_start: bool = False


_UNTIMED = Model(
    "Untimed transceiver",
    timed=False,
    b2xx=False,
    gains=((0.0, 89.75, 3.0), (0.0, 76.0, 3.0)),
    queue_samples=2**17,
)
_NAMED = replace(
    _UNTIMED, gains=((0.0, 89.0, 1.0), (0.0, 76.0, 1.0)), components=("RF",), spreads_tuning=True
)
_LONG_BLOCKS = replace(_NAMED, block_samples=2**17, queue_samples=15 * 2**17)

MODELS = {
    "b210": Model("B210"),
    "b200mini": Model("B200mini", one_socket=True),
    "x310": Model(
        "X310",
        b2xx=False,
        has_agc=False,
        master_clock_hz=200_000_000,
        gains=((0.0, 31.5, 0.5), (0.0, 31.5, 0.5)),
        nominal_tx_gain_db=20.0,
        queue_samples=2**17,
    ),
    "bladerf": replace(
        _NAMED,
        hardware_key="bladerf2",
        driver_key="bladeRF",
        block_samples=4096,
        waits_for_blocks=True,
        leaks="stream",
    ),
    "hackrf": replace(
        _LONG_BLOCKS,
        hardware_key="HackRF One",
        driver_key="HackRF",
        has_agc=False,
        restart="replays",
        shared_amplifier=True,
    ),
    "limesdr": replace(
        _NAMED,
        hardware_key="LimeSDR-USB",
        driver_key="FX3",
        components=("RF", "BB"),
        spreads_tuning=False,
        restart="empties",
        leaks="open",
        calibrates_on_start=True,
    ),
    "rtlsdr": replace(
        _LONG_BLOCKS,
        hardware_key="R820T",
        driver_key="RTLSDR",
        transmits=False,
        components=("RF", "CORR"),
        restart="empties",
    ),
    "untimed": _UNTIMED,
    "receiver": replace(_UNTIMED, hardware_key="Untimed receiver", transmits=False),
}


def idle_options(name: str, options: UsrpOptions) -> list[Notice]:
    """A warning for each habit that is switched off on a model which does not have it."""
    model = MODELS[options.model]
    has = {"reference": model.timed, "pps": model.timed, "late_stamps": model.b2xx}
    notices = []
    for key, is_there in has.items():
        if not is_there and not getattr(options, key):
            text = (
                f"Radio {name!r}: options.emulate.{key} has no effect, for the model "
                f"{options.model} has no such thing. Remove the key, or choose the model b210."
            )
            notices.append(Notice(text, f"unused keys: {name}.options.emulate.{key}"))
    return notices
