"""A USRP, as SoapySDR sees it: a thin C++ module passes every call on to the emulator."""
