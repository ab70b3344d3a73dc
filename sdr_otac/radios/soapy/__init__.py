"""USRPs and other radios, through SoapySDR."""

from sdr_otac.radios.soapy.radio import make_radio

__all__ = ["make_radio"]
