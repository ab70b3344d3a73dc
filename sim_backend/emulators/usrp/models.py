"""The kinds of radio that the SoapySDR module can stand for."""

from dataclasses import dataclass
from typing import Literal

from sdr_otac.files.settings import Settings


class UsrpOptions(Settings):
    """The table `options.emulate` of an emulated USRP.

    Attributes:
        reference: Whether its 10 MHz socket is cabled to the bench's common source.
        pps: Whether its PPS socket is.
    """

    model: Literal["b210", "b200mini", "untimed", "receiver"] = "b210"
    reference: bool = True
    pps: bool = True


@dataclass(frozen=True)
class Model:
    """One kind of radio.

    Attributes:
        timed: It is a USRP. Other makes have no clock and no reports, start with their AGC on, and do not tell their
            gain step.
        one_socket: It takes a reference or a PPS, but not both.
    """

    hardware_key: str
    timed: bool = True
    transmits: bool = True
    one_socket: bool = False


MODELS = {
    "b210": Model("B210"),
    "b200mini": Model("B200mini", one_socket=True),
    "untimed": Model("Untimed transceiver", timed=False),
    "receiver": Model("Untimed receiver", timed=False, transmits=False),
}
