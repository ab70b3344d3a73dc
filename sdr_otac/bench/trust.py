"""Reasons not to trust a run on radios: lost and faint receptions, and radios that failed."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from sdr_otac.method.protocol.medium import Loss
from sdr_otac.method.protocol.repeats import CALIBRATE
from sdr_otac.support.notices import Notice
from sdr_otac.waveforms.modem import Reception

#: Losses are reported from this share of all receptions on, or from this share of one radio's.
_LOST_SHARE = 0.1
_LOST_SHARE_OF_ONE = 0.3
#: Fewer losses than this say too little about their share.
_FEWEST_LOSSES = 5
#: A reference slot at peak power should be this far above the noise.
FAINT_SNR_DB = 3.0
_MOST_NAMES = 8

_CAUSES = {
    Loss.CLIPPED: "The receivers are overdriven: lower the gains.",
    Loss.OVERFLOW: "The receivers dropped samples: lower rate_hz, or unload the host and its USB.",
    Loss.SHORT: "Frames or captures were cut short: lower rate_hz, or unload the host.",
    Loss.LATE: (
        "Commands or frames missed their time: raise the waveform's lead_s or margin_samples."
    ),
    Loss.STALE: (
        "Frames of another round were on the air: look for another bench, or a radio that is "
        "stuck sending."
    ),
    Loss.NO_FRAME: (
        "The links are too weak, or the carriers have moved: check cables and gains, and "
        "calibrate again. The calibration's report has each link's SNR."
    ),
    Loss.INTERFERENCE: "Foreign signals covered the frames: choose another frequency.",
    Loss.NO_SYNC: "Radios did not hear the beacon: check cables and gains.",
    Loss.OFFLINE: "Radios were dropped: run `sdr-otac doctor` on the bench.",
}
_MISSED = (
    "Nodes were late, or their clocks differ by a part of a round: check NTP, or raise "
    "round_period_s, with step_time_s for a slow step."
)
_CAUSES_ON_NODES = _CAUSES | {
    Loss.SHORT: _MISSED,
    Loss.LATE: _MISSED,
    Loss.STALE: (
        "Other rounds' frames were on the air: check the nodes' clocks, settings and --start, and "
        "look for other benches."
    ),
    Loss.NO_FRAME: (
        "The senders were away or late, the clocks differ by a part of a round, or the links are "
        "too weak."
    ),
}
_SHORT_MARKER = (
    " `burst` has a short marker, which needs 2 to 6 dB more SNR than that of `tones`. To lengthen "
    "it, raise burst.guard_symbols."
)
#: What a carrier frequency offset is taken for, by a waveform that depends on the carrier.
_OFF_CARRIER = (Loss.NO_FRAME, Loss.STALE, Loss.INTERFERENCE)


@dataclass
class ReceptionLog:
    """What became of one radio's receptions. It is for reports, and no agent reads it.

    Attributes:
        heard: The rounds in which somebody sent, and that it could use.
        lost: The rounds that it could not use, by reason.
        peak: The energy of a slot at peak power, summed over the rounds heard.
        floor: The energy of a slot's noise, summed over the same rounds.
        busy: The rounds in which it sent for some of its agents while others wanted to listen.
    """

    heard: int = 0
    lost: dict[str, int] = field(default_factory=dict)
    peak: float = 0.0
    floor: float = 0.0
    busy: int = 0

    def add(self, reception: Reception, anyone_sent: bool) -> None:
        """Count a reception. Empty air is not counted as heard: it would dilute the SNR."""
        if reception.loss is not None:
            reason = str(reception.loss)
            self.lost[reason] = self.lost.get(reason, 0) + 1
        elif anyone_sent:
            self.heard += 1
            self.peak += reception.peak
            self.floor += reception.floor

    @property
    def losses(self) -> int:
        return sum(self.lost.values())

    @property
    def receptions(self) -> int:
        return self.losses + self.heard

    @property
    def lost_share(self) -> float:
        return self.losses / max(self.receptions, 1)

    @property
    def snr_db(self) -> float | None:
        """The mean SNR of a slot at peak power: −∞ if no marker was found, None if none is due."""
        if not (self.heard and self.floor > 0):
            return None
        if self.peak > 0:
            return 10 * math.log10(self.peak / self.floor)
        return -math.inf


@dataclass
class Incidents:
    """What went wrong with the radios themselves. `asdict` gives plain data for a checkpoint.

    Attributes:
        drops: How often each radio was dropped, by its name.
        reasons: Why each was last dropped.
        frames_cut: The frames that were taken off the air before every listener had captured them.
    """

    drops: dict[str, int] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    frames_cut: int = 0

    def add_drop(self, radio_name: str, reason: str) -> None:
        self.drops[radio_name] = self.drops.get(radio_name, 0) + 1
        self.reasons[radio_name] = reason

    def notices(self) -> list[Notice]:
        """One for each radio that was dropped, and one for the frames that were cut."""
        notices = []
        for name, count in self.drops.items():
            text = (
                f"Radio {name!r} was dropped {_times(count)}, and its agents were neither heard "
                f"nor hearing while it was away. {self.reasons[name]} Run `sdr-otac doctor` on "
                "the bench."
            )
            notices.append(Notice(text, f"dropped radio: {name}", size=count))
        if self.frames_cut:
            text = (
                f"A frame was taken off the air early {_times(self.frames_cut)}, because a radio "
                "was slow or the program was stopped. Listeners may have missed it or a part of "
                "it. Unload the host, and run `sdr-otac doctor` on the bench."
            )
            notices.append(Notice(text, "frames taken off the air", size=self.frames_cut))
        return notices


def reception_warnings(
    logs: Mapping[str, ReceptionLog], *, calibrated: bool, cyclic: bool, on_nodes: bool = False
) -> list[str]:
    """The notices for a run's summary, from each radio's log by its name.

    Args:
        calibrated: The run had a profile.
        cyclic: Its waveform repeats its frames.
        on_nodes: Its radios kept to their clocks, and not to one host's barrier.
    """
    found = [
        _lost_receptions(logs, calibrated, cyclic, on_nodes),
        _faint_references(logs, calibrated),
        _agents_that_never_heard(logs),
    ]
    return [notice for notice in found if notice is not None]


def _lost_receptions(
    logs: Mapping[str, ReceptionLog], calibrated: bool, cyclic: bool, on_nodes: bool
) -> Notice | None:
    """Its size is the share that was lost."""
    losses = sum(log.losses for log in logs.values())
    receptions = sum(log.receptions for log in logs.values())
    worst = {
        name: log
        for name, log in logs.items()
        if log.losses >= _FEWEST_LOSSES and log.lost_share >= _LOST_SHARE_OF_ONE
    }
    if not worst and losses < max(_FEWEST_LOSSES, _LOST_SHARE * receptions):
        return None

    reasons = Counter[str]()
    for log in (worst or logs).values():
        reasons.update(log.lost)
    reason = Loss(max(reasons, key=reasons.__getitem__))
    where = ""
    if 0 < len(worst) < len(logs):
        shares = {name: f"{log.lost_share:.0%}" for name, log in worst.items()}
        where = f" ({_listed(shares)})"
    share = losses / receptions
    text = (
        f"{share:.0%} of the radios' receptions were lost{where}, most often as `{reason}`. "
        f"{_likely_cause(reason, calibrated, cyclic, on_nodes)}"
    )
    if reason is Loss.NO_FRAME and not cyclic:
        text += _SHORT_MARKER
    # Each reason has a remedy of its own, so one must not stand in for another.
    return Notice(text, f"lost receptions: {reason}", size=share)


def _faint_references(logs: Mapping[str, ReceptionLog], calibrated: bool) -> Notice | None:
    """Its size is the share of the wanted SNR that the worst radio lacks."""
    levels = {}
    least_snr_db = FAINT_SNR_DB
    for name, log in logs.items():
        snr_db = log.snr_db
        if snr_db is not None and snr_db < FAINT_SNR_DB:
            levels[name] = f"{snr_db:.1f} dB" if snr_db > -math.inf else "too low to measure"
            least_snr_db = min(least_snr_db, snr_db)
    if not levels:
        return None
    remedy = "Check cables and gains" if calibrated else f"Check cables and gains, or {CALIBRATE}"
    text = (
        "References were heard too faintly, so steps were short and noisy: the SNR of a slot at "
        f"peak power was {_listed(levels)}, and should be over {FAINT_SNR_DB:g} dB. {remedy}."
    )
    return Notice(text, "faint references", size=1 - 10 ** ((least_snr_db - FAINT_SNR_DB) / 10))


def _agents_that_never_heard(logs: Mapping[str, ReceptionLog]) -> Notice | None:
    """Its size is the number of their radios."""
    names = [name for name, log in logs.items() if log.busy and not log.receptions]
    if not names:
        return None
    text = (
        f"Agents on {_first_few(names)} never heard anything: whenever they listened, their radio "
        "was sending for another agent. This scheme's roles need a radio for each agent."
    )
    return Notice(text, "agents that never heard", size=len(names))


def _likely_cause(reason: Loss, calibrated: bool, cyclic: bool, on_nodes: bool) -> str:
    cause = _CAUSES_ON_NODES[reason] if on_nodes else _CAUSES[reason]
    if calibrated:
        return cause
    if cyclic and reason in _OFF_CARRIER:
        unset = "carriers are not trimmed"
    elif reason in (Loss.CLIPPED, Loss.NO_FRAME):
        unset = "gains are not set"
    else:
        return cause
    text = f"The likely cause is that there is no profile, so the radios' {unset}: {CALIBRATE}."
    if on_nodes:
        text += f" If not: {cause[0].lower()}{cause[1:]}"
    return text


def _listed(values: Mapping[str, str]) -> str:
    return _first_few([f"{value} at {name}" for name, value in values.items()])


def _first_few(items: list[str]) -> str:
    text = ", ".join(items[:_MOST_NAMES])
    if len(items) > _MOST_NAMES:
        text += f" and {len(items) - _MOST_NAMES} more"
    return text


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count:,} times"
