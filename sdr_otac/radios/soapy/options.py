"""What a bench file may say about a SoapySDR radio, beyond what it says about any."""

from pydantic import Field

from sdr_otac.support.files.settings import Settings


class SoapyOptions(Settings):
    """The `options` of a SoapySDR radio.

    Attributes:
        rx_antenna: "TX/RX" where there is one, so that a link is the same in both directions.
        clock_source: "external" on a USRP when the bench has `sync = "shared"`; so is
            `time_source`.
        lo_offset_hz: How far the oscillator, with its leakage and DC, is kept from the carrier.
            Only where the radio can shift its samples back, as a USRP can.
        settle_s: How long samples take between host and antenna: 2 ms on a USRP, otherwise 50 ms.
    """

    channel: int = Field(default=0, ge=0)
    rx_antenna: str | None = None
    tx_antenna: str | None = None
    clock_source: str | None = None
    time_source: str | None = None
    lo_offset_hz: float = 0.0
    settle_s: float | None = Field(default=None, ge=0, le=1)
