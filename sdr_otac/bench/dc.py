"""A large DC offset in a receiver, as `doctor` and `calibrate` both name it."""

import math

from sdr_otac.radios.spec import RadioSpec

#: From this amplitude on, −20 dBFS, an offset is as strong as the frames and takes up to a tenth of
#: full scale.
LARGE_DC = 0.1


def dc_share(dc: complex) -> float:
    """The share of full scale that an offset takes, on I or on Q."""
    return max(abs(dc.real), abs(dc.imag))


def describe_dc(dc: complex, spec: RadioSpec, offsets_lo: bool = False) -> str:
    """What the mean `dc` of a radio's samples costs, and its remedy. The text lacks its subject.

    Args:
        offsets_lo: That capability of the radio: it can tune its oscillator off the carrier.
    """
    level_dbfs = 20 * math.log10(abs(dc))
    sentences = [
        f"has a DC offset of {level_dbfs:z.1f} dBFS, which takes {dc_share(dc):.0%} of full scale."
    ]
    if offsets_lo and not spec.options.get("lo_offset_hz"):
        sentences.append("On this radio, set options.lo_offset_hz to move it out of the band.")
    sentences.append(
        "If it falls with rx_gain_db, lower that, and look for a transmitter that leaks its "
        "carrier at frequency_hz."
    )
    return " ".join(sentences)
