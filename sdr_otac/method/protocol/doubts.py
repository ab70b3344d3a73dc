"""The reasons not to trust a mean over repeats, for `compute` and the scheme `aggregate`."""

import numpy as np

from sdr_otac.method.protocol.mean import SOUNDING_FRAMES, MeanEstimate
from sdr_otac.method.protocol.repeats import CALIBRATE, RepeatedMean
from sdr_otac.support.arrays import Ints
from sdr_otac.support.notices import Notice, Severity

#: A sound estimate needs a total link gain of this many standard errors.
_SOUND_SIGNIFICANCE = 10.0
#: Senders are named if their counts differ from the planned ones by this much, RMS.
_MOST_UNEVEN = 0.15
#: The noise of the probes alone must also give so large a difference less often than this.
_BY_CHANCE = 0.01
_MOST_NAMED = 8


def doubts(
    mean: RepeatedMean, reading: MeanEstimate, unit: str, knows_senders: bool = True
) -> list[Notice]:
    """Every reason not to trust `reading`. `unit` is the word for a repeat.

    Args:
        knows_senders: False on the listener's node, which cannot know what the senders heard.
    """
    places = np.arange(len(mean.parties.senders) if knows_senders else 0)
    found = [
        _faint(mean, reading, unit),
        _weak(mean, reading, unit),
        _unequal(mean, reading, unit),
        *missed_pilots(mean, places, mean.averager.heard),
        _idle_feedback(mean),
    ]
    return [notice for notice in found if notice is not None]


def _faint(mean: RepeatedMean, reading: MeanEstimate, unit: str) -> Notice | None:
    if reading.is_noise or reading.significance >= _SOUND_SIGNIFICANCE:
        return None
    return Notice(
        f"The reference slots were heard faintly, {reading.significance:.1f} standard errors "
        "above the noise floor. The estimate is a ratio to them, and so is rough. Raise the "
        f"SNR, the {unit}s or {mean.keys.table}.reference_slots.",
        subject="faint references",
        size=1 / reading.significance,
    )


def _weak(mean: RepeatedMean, reading: MeanEstimate, unit: str) -> Notice | None:
    scales = dict(zip(mean.parties.sender_names, mean.averager.scales, strict=True))
    named = []
    for name, count in mean.weak_senders(reading).items():
        if scales[name] > 0:
            named.append(f"radio {name} counted {max(count, 0):.2f} times")
        else:
            named.append(f"radio {name} has no link and was left out")
    if not named:
        return None
    listener = mean.parties.names[mean.parties.listener]
    text = (
        f"Some links to radio {listener} are too weak for all senders to count once: "
        f"{_listed(named)}. Use more {unit}s or another listener. "
        f'{mean.keys.table}.level = "weakest" gives equal weights, but more noise.'
    )
    if mean.is_spill_limited:
        text += (
            " Most of the noise is spilt by the closest sender. Move it away, or set "
            "bench.format_version = 3 on an older bench."
        )
    size = float(np.sqrt(len(scales) * reading.unevenness))
    return Notice(text, subject="weak senders", size=size)


def _unequal(mean: RepeatedMean, reading: MeanEstimate, unit: str) -> Notice | None:
    names = mean.parties.sender_names
    counts = len(names) * reading.weights
    if mean.gains_are_exact and np.allclose(counts, 1):
        return None
    # Only what departs from the plan is news. `_weak` tells the rest.
    reach = mean.averager.reach
    from_equal = np.sum((reading.weights - 1 / len(names)) ** 2)
    from_plan = np.sum((reading.weights - reach / reach.sum()) ** 2)
    departure = max(reading.unevenness + (from_plan - from_equal), 0)
    spread = float(np.sqrt(len(names) * departure))  # the RMS of counts less planned counts
    least = counts.argmin()
    most = counts.argmax()
    extremes = (
        f"radio {names[least]} counted {counts[least]:.2f} times, "
        f"and radio {names[most]} {counts[most]:.2f} times"
    )
    if not mean.averager.evened:
        text = f"The sum is weighted by the link gains: {extremes}. {_evening_advice(mean, unit)}"
        return Notice(text, subject="weighted sum", size=spread)
    if spread > _MOST_UNEVEN and from_plan > _most_from_noise(reading):
        text = f"The senders did not count equally: {extremes}. {_drift_advice(mean)}"
        return Notice(text, subject="unequal senders", size=spread)
    return None


def _most_from_noise(reading: MeanEstimate) -> float:
    """How large Σ(wₖ − planned)² may be by chance. K weights have K − 1 degrees of freedom."""
    from scipy.special import chdtri

    degrees = len(reading.weights) - 1
    return float(reading.weight_noise * chdtri(degrees, _BY_CHANCE) / degrees)


def _evening_advice(mean: RepeatedMean, unit: str) -> str:
    key = f"{mean.keys.table}.even_out"
    if mean.gains is not None:
        return f'For a plain one, set {key} = "profile".'
    if mean.keys.settings.even_out == "feedback":
        return f"For a plain one, {CALIBRATE}, or give feedback over {SOUNDING_FRAMES} {unit}s."
    return f'For a plain one, {CALIBRATE}, or set {key} = "feedback".'


def _drift_advice(mean: RepeatedMean) -> str:
    key = f"{mean.keys.table}.even_out"
    if mean.pilot is not None:
        remedy = "Raise the SNR." if mean.has_block_fading else "Raise the SNR, or calibrate again."
        return (
            "A fade was too deep to make up, a pilot was too faint, or the way back differs from "
            f"the way there. {remedy}"
        )
    if mean.gains_are_exact:
        return "Senders were away, or have positions. They even out only fixed channel.gains."
    cause = "A link has changed, or a radio was away."
    if mean.keys.settings.even_out == "feedback":
        return f'{cause} Check the weakest link. For quick fades, set {key} = "pilot".'
    if mean.has_block_fading:
        return f'The fades did not average out. Set {key} = "pilot", which follows them.'
    return f'{cause} Calibrate again, or set {key} = "pilot" or "feedback", which follow fades.'


def missed_pilots(mean: RepeatedMean, places: Ints, repeats: int) -> list[Notice]:
    """Says so if senders at these `places` heard the pilots of under half of the `repeats`."""
    if mean.pilot is None:
        return []
    # A weak sender stays at full power, whatever it hears.
    is_deaf = (2 * mean.pilot.heard < repeats) & (mean.averager.reach == 1)
    names = [f"radio {mean.parties.sender_names[k]}" for k in places[is_deaf[places]]]
    if not names:
        return []
    text = (
        f"Most pilots did not reach {_listed(names)}, which so could not follow fades. Check the "
        f"link from the listener and calibrate again, or set {mean.keys.table}.even_out = "
        '"feedback", which needs one host.'
    )
    return [Notice(text, subject="missed pilots", size=len(names))]


def _idle_feedback(mean: RepeatedMean) -> Notice | None:
    if mean.keys.settings.even_out != "feedback" or not mean.gains_are_exact:
        return None
    return Notice(
        "No feedback was used. On the simulated channel the senders know their exact link gains, "
        "and they evened those out. To try feedback, use a bench or channel.coherence_rounds.",
        subject="feedback not used",
        severity=Severity.NOTE,
    )


def _listed(phrases: list[str]) -> str:
    text = ", ".join(phrases[:_MOST_NAMED])
    if len(phrases) > _MOST_NAMED:
        text += f" and {len(phrases) - _MOST_NAMED:,} more"
    return text
