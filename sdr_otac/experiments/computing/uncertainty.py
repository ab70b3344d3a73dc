"""The standard error of a computed function: what repeats average out, and what they do not."""

import numpy as np

from sdr_otac.experiments.computing.functions import ArrayFunction, Function
from sdr_otac.method.protocol.mean import MeanEstimate, jackknife_variance
from sdr_otac.support.arrays import Floats


def standard_errors(
    function: Function, reading: MeanEstimate, sent: Floats, centre: Floats, reach: Floats
) -> tuple[Floats, Floats]:
    """The standard error of the result, and the part of it that the scatter of the repeats shows.

    Senders that count by wₖ in place of 1/K shift a mean by Σ(wₖ − 1/K)(xₖ − x̄), in every repeat
    alike. Over the ways of dealing the values to the senders, the variance of that is Σ(wₖ − 1/K)²
    · Σ(xₖ − x̄)²/(K − 1). The first factor is the listener's measurement. The second comes from the
    host, which holds the values; the estimate never does.

    Args:
        sent: (senders, M′) what was sent, before it was scaled by `centre` and `reach`.
    """
    senders = len(sent)
    total, replicates = (
        (centre + reach * mean) * float(senders) for mean in (reading.mean, reading.replicates)
    )
    shifts = (
        senders * np.sqrt(reading.unevenness / max(senders - 1, 1)) * (sent - sent.mean(axis=0))
    )

    def through(after: ArrayFunction) -> tuple[Floats, Floats]:
        scatter = jackknife_variance(np.array([after(each) for each in replicates]))
        lasting = sum(((after(total + shift) - after(total - shift)) / 2) ** 2 for shift in shifts)
        return np.sqrt(scatter + lasting), np.sqrt(scatter)

    if function.error is None:
        return through(function.result)
    whole, scatter = through(np.asarray)
    return function.error(total, whole), function.error(total, scatter)
