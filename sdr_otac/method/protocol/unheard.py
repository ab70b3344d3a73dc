"""The failure of a run, or of a computation, in which nothing was heard."""

from collections.abc import Mapping

from sdr_otac.support.notices import NOTHING_HEARD as NOTHING_HEARD
from sdr_otac.support.notices import Notice, Severity


def nothing_heard(
    unit: str, *, noisy: int = 0, lost: Mapping[str, int] | None = None, remedy: str = ""
) -> Notice:
    """The notice that listeners got only noise, or that they lost all that was sent.

    >>> print(nothing_heard("repeat", noisy=1200, remedy="Raise the SNR."))
    Nothing was heard: in 1,200 repeats the signal did not rise above the noise. Raise the SNR.
    >>> print(nothing_heard("frame", lost={"late": 3}, remedy="Lengthen the round."))
    Nothing was heard: every frame was lost (3 late). Lengthen the round.

    Args:
        unit: What is counted, in the singular, such as "round".
        noisy: How many were received, and held only noise. With 0, all were lost.
        lost: How many were lost, by reason.
        remedy: What to try, in place of the usual advice.
    """
    if noisy:
        units = unit if noisy == 1 else f"{unit}s"
        cause = f"in {noisy:,} {units} the signal did not rise above the noise"
        advice = f"Raise channel.snr_db or the gains, check the links, or use more {unit}s."
    else:
        cause = f"every {unit} was lost"
        advice = "Check cables and gains, and calibrate the bench."
        if lost:
            reasons = ", ".join(f"{count:,} {reason}" for reason, count in sorted(lost.items()))
            cause += f" ({reasons})"
    text = f"Nothing was heard: {cause}. {remedy or advice}"
    return Notice(text, NOTHING_HEARD, Severity.FAILURE)
