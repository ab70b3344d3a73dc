"""A large DC offset in a receiver, as `doctor` and `calibrate` both name it."""

import math

from sdr_otac.radios.spec import RadioSpec

#: From this amplitude on, −20 dBFS, an offset is as strong as the frames and takes up to a tenth of
#: full scale.
LARGE_DC = 0.1


def dc_share(dc: complex) -> float:
    """The share of full scale that an offset takes, on I or on Q."""
    return max(abs(dc.real), abs(dc.imag))


def describe_dc(dc: complex, spec: RadioSpec) -> str:
    """What the mean `dc` of a radio's samples costs, and its remedy.

    The sentence lacks its subject.
    """
    can_offset = (
        spec.driver != "sim" and "pluto" not in spec.driver and not spec.options.get("lo_offset_hz")
    )
    return (
        f"has a DC offset of {20 * math.log10(abs(dc)):z.1f} dBFS, which takes {dc_share(dc):.0%} "
        "of full scale. "
        + ("On a USRP, set options.lo_offset_hz to move it out of the band. " if can_offset else "")
        + "If it falls with rx_gain_db, lower that, and look for a transmitter that leaks its carrier at frequency_hz."
    )
