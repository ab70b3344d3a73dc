"""What makes GNU Radio's own radio blocks safe: a checked address, a ceiling, and silence."""

import atexit
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sdr_otac.grc import startup, supervision
from sdr_otac.grc.blocks.base import TransmitBlock
from sdr_otac.grc.blocks.parameters import count, number
from sdr_otac.radios.ad9361 import TX_GAIN_DB, TX_STEP_DB
from sdr_otac.radios.addresses import soapy_arguments
from sdr_otac.radios.base import Radio
from sdr_otac.radios.device import step_down
from sdr_otac.radios.pluto import PlutoRadio
from sdr_otac.radios.spec import RadioSpec, Site
from sdr_otac.support import plugins
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import validate

_PLUTO_QUIET_DB = TX_GAIN_DB[0]
_PLUTO_STEP_DB = TX_STEP_DB


def make_radios(
    driver: str, addresses: Sequence[str], frequency_hz: float, rate_hz: float, **keys: Any
) -> list[Radio]:
    """Radios that are not yet open. `keys` are those of a bench file's `[[radios]]`."""
    if not any(addresses):
        raise InputError(
            "The flowgraph has no radio, and there is no default. Give its address to the "
            "parameter `address`: in Companion, or with --set address=ADDRESS."
        )
    count("The number of radios", len(addresses), 1, 32)
    tables = (
        {"name": f"radio{index}", "driver": driver, "address": each}
        for index, each in enumerate(addresses)
    )
    specs = tuple(validate(RadioSpec, table | keys, "The radio") for table in tables)
    tuning = number("frequency_hz", frequency_hz, 1e5, 1e12), number("rate_hz", rate_hz, 1e3, 1e9)
    site = Site(*tuning, specs, "shared" if len(specs) > 1 else "beacon")
    radios = [plugins.load("radios", driver)(spec, site) for spec in specs]
    supervision.guard(radios, site)
    return radios


def prepared_radio(
    driver: str,
    address: str,
    frequency_hz: float,
    rate_hz: float,
    flowgraph: Any = None,
    *,
    receive_only: bool = False,
) -> str:
    """`address`, once the product's driver has opened that radio, silenced it and let it go.

    GNU Radio's blocks search the network when their address is empty or vague, and leave a Pluto's
    test tones on. Pass the `flowgraph` that will hold such a block as an attribute, or a short run
    may hang at its exit.

    Those blocks would also make a Pluto radiate calibration tones at each setting, so its
    self-calibration stays off until the program exits. Unless it is `receive_only`, it is
    calibrated once here, at `frequency_hz`.
    """
    sends = driver == "pluto" and not receive_only
    keys = {"max_tx_gain_db": _PLUTO_QUIET_DB} if sends else {"receive_only": True}
    (radio,) = make_radios(driver, [address], frequency_hz, rate_hz, **keys)
    with radio:
        if isinstance(radio, PlutoRadio):
            atexit.register(radio.lend())
    if driver == "pluto" and flowgraph is not None:
        supervision.never_destroy(flowgraph)
        startup.hold_signals_while_building(flowgraph)
    return address.strip()


def soapy_driver(address: str) -> str:
    """The driver that an address names, which the Soapy Custom Source wants apart.

    Empty for an empty address.
    """
    spec = RadioSpec(name="radio0", driver="soapy", address=address, receive_only=True)
    return soapy_arguments(spec)["driver"] if address else ""


def check_tx_gain(tx_gain_db: float, ceiling_db: float) -> float:
    if number("tx_gain_db", tx_gain_db, -200, 200) > ceiling_db:
        raise InputError(
            f"A transmit gain of {tx_gain_db:g} dB is above the ceiling, max_tx_gain_db = "
            f"{ceiling_db:g}."
        )
    return float(tx_gain_db)


class PlutoGuard(TransmitBlock):
    """Goes before a PlutoSDR Sink, and turns its gain up only while samples flow.

    Left to itself, the sink would stay at its last gain for ever.

    Args:
        sink: Returns the sink. It is first called when the flowgraph starts, so the sink may be
            made after this block.
    """

    def __init__(
        self, sink: Callable[[], Any], *, max_tx_gain_db: float, tx_gain_db: float = _PLUTO_QUIET_DB
    ) -> None:
        super().__init__("pluto_guard", [np.complex64], [np.complex64])
        self._sink = sink
        self._lock = threading.Lock()
        self._sending = False
        self._ceiling_db = number("max_tx_gain_db", max_tx_gain_db, _PLUTO_QUIET_DB, 0)
        self._gain_db = self._checked(tx_gain_db)

    def _checked(self, tx_gain_db: float) -> float:
        gain_db = check_tx_gain(
            number("tx_gain_db", tx_gain_db, _PLUTO_QUIET_DB, 0), self._ceiling_db
        )
        return step_down(gain_db, _PLUTO_QUIET_DB, _PLUTO_STEP_DB)

    def set_tx_gain_db(self, tx_gain_db: float) -> None:
        with self.guarded():
            self._gain_db = self._checked(tx_gain_db)
            self._apply()

    def _apply(self, sending: bool | None = None) -> None:
        with self._lock:
            self._sending = self._sending if sending is None else sending
            self._sink().set_attenuation(0, -(self._gain_db if self._sending else _PLUTO_QUIET_DB))

    def begin(self) -> None:
        self._apply(sending=False)

    def resume(self) -> None:
        self._apply()

    def end(self) -> None:
        self._apply(sending=False)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def process(self, inputs: list[Any], outputs: list[Any]) -> int:
        samples = inputs[0][: len(outputs[0])]
        if not np.isfinite(samples).all():
            raise InputError("A radio cannot send NaN or infinity.")
        if not self._sending:
            self._apply(sending=True)
        outputs[0][: len(samples)] = samples
        self.consume(0, len(samples))
        return len(samples)
