"""Reasons not to trust a run on radios, from what became of each radio's receptions."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from sdr_otac.method.protocol.medium import Loss
from sdr_otac.waveforms.modem import Reception

#: The share of all receptions, and of one radio's, whose loss is reported.
_LOST_SHARE, _LOST_SHARE_OF_ONE = 0.1, 0.3
#: Fewer losses than this say too little about their share.
_FEWEST_LOSSES = 5
#: A reference slot at peak power should stand this far above the noise.
FAINT_SNR_DB = 3.0
_MOST_NAMES = 8

_CALIBRATE = "run `sdr-otac calibrate` and add --profile"
_CAUSES = {
    Loss.CLIPPED: "The receivers are overdriven: lower the gains.",
    Loss.OVERFLOW: "The receivers dropped samples: lower rate_hz, or unload the host and its USB.",
    Loss.SHORT: "Frames or captures were cut short: lower rate_hz, or unload the host.",
    Loss.LATE: "Commands or frames missed their time: raise the waveform's lead_s or margin_samples.",
    Loss.STALE: "Frames of another round were on the air: look for another bench, or a radio that is stuck sending.",
    Loss.NO_FRAME: "The links are too weak, or the carriers have moved: check cables and gains, and calibrate again.",
    Loss.INTERFERENCE: "Foreign signals covered the frames: choose another frequency.",
    Loss.NO_SYNC: "Radios did not hear the beacon: check cables and gains.",
    Loss.OFFLINE: "Radios were dropped: run `sdr-otac doctor` on the bench.",
}
_MISSED = "Nodes were late, or their clocks differ by a part of a round: check NTP, or raise round_period_s."
_CAUSES_ON_NODES = {
    Loss.SHORT: _MISSED,
    Loss.LATE: _MISSED,
    Loss.STALE: "Other rounds' frames were on the air: check the nodes' clocks and seeds, and look for other benches.",
    Loss.NO_FRAME: "The senders were away or late, the clocks differ by a part of a round, or the links are too weak.",
}
#: What a carrier frequency offset is taken for, by a waveform that depends on the carrier.
_OFF_CARRIER = (Loss.NO_FRAME, Loss.STALE, Loss.INTERFERENCE)


@dataclass
class ReceptionLog:
    """What became of one radio's receptions. It is for reports, and no agent reads it.

    Attributes:
        heard: The rounds in which somebody sent, and that it could use.
        lost: The rounds that it could not use, by reason.
        peak, floor: Over the rounds heard, the sums of a slot's energy at peak power, and of its
            noise.
        busy: The rounds in which it sent for some of its agents while others wanted to listen.
    """

    heard: int = 0
    lost: dict[str, int] = field(default_factory=dict)
    peak: float = 0.0
    floor: float = 0.0
    busy: int = 0

    def add(self, reception: Reception, anyone_sent: bool) -> None:
        if reception.loss is not None:
            self.lost[str(reception.loss)] = self.lost.get(str(reception.loss), 0) + 1
        elif anyone_sent:
            self.heard, self.peak, self.floor = (
                self.heard + 1,
                self.peak + reception.peak,
                self.floor + reception.floor,
            )

    @property
    def losses(self) -> int:
        return sum(self.lost.values())

    @property
    def lost_share(self) -> float:
        return self.losses / max(self.losses + self.heard, 1)

    @property
    def snr_db(self) -> float | None:
        """How far a slot at peak power stood above the noise, on average. −∞ if no marker was ever
        found.
        """
        if not (self.heard and self.floor > 0):
            return None
        return 10 * math.log10(self.peak / self.floor) if self.peak > 0 else -math.inf


def reception_warnings(
    logs: Mapping[str, ReceptionLog], *, calibrated: bool, cyclic: bool, on_nodes: bool = False
) -> list[str]:
    """The warnings for a run's summary, from each radio's log by its name."""
    warnings = []
    losses = sum(log.losses for log in logs.values())
    heard = sum(log.heard for log in logs.values())
    worst = {
        name: log
        for name, log in logs.items()
        if log.losses >= _FEWEST_LOSSES and log.lost_share >= _LOST_SHARE_OF_ONE
    }
    if worst or losses >= max(_FEWEST_LOSSES, _LOST_SHARE * (losses + heard)):
        reasons = sum((Counter(log.lost) for log in (worst or logs).values()), Counter[str]())
        reason = Loss(reasons.most_common(1)[0][0])
        where = _listed({name: f"{log.lost_share:.0%}" for name, log in worst.items()})
        warnings.append(
            f"{losses / (losses + heard):.0%} of the radios' receptions were lost"
            f"{f' ({where})' if 0 < len(worst) < len(logs) else ''}, most often as `{reason}`. "
            f"{_likely_cause(reason, calibrated, cyclic, on_nodes)}"
        )
    faint = {
        name: snr_db
        for name, log in logs.items()
        if (snr_db := log.snr_db) is not None and snr_db < FAINT_SNR_DB
    }
    if faint:
        levels = {
            name: f"{snr_db:.1f} dB" if snr_db > -math.inf else "too low to measure"
            for name, snr_db in faint.items()
        }
        warnings.append(
            "References were heard too faintly, so steps were short and noisy: the SNR of a slot "
            f"at peak power was {_listed(levels)}, and should be over {FAINT_SNR_DB:g} dB. Check "
            f"cables and gains{'' if calibrated else f', or {_CALIBRATE}'}."
        )
    if deaf := [name for name, log in logs.items() if log.busy and not (log.heard or log.losses)]:
        warnings.append(
            f"Agents on {', '.join(deaf[:_MOST_NAMES])} never heard anything: whenever they "
            "listened, their radio was sending for another agent. This scheme's roles need a "
            "radio for each agent."
        )
    return warnings


def _likely_cause(reason: Loss, calibrated: bool, cyclic: bool, on_nodes: bool) -> str:
    cause = (_CAUSES | _CAUSES_ON_NODES if on_nodes else _CAUSES)[reason]
    if calibrated or not (
        reason in (Loss.CLIPPED, Loss.NO_FRAME) or (cyclic and reason in _OFF_CARRIER)
    ):
        return cause
    unset = (
        "carriers are not trimmed" if cyclic and reason is not Loss.CLIPPED else "gains are not set"
    )
    no_profile = (
        f"The likely cause is that there is no profile, so the radios' {unset}: {_CALIBRATE}."
    )
    return f"{no_profile} If not: {cause[0].lower()}{cause[1:]}" if on_nodes else no_profile


def _listed(values: Mapping[str, str]) -> str:
    named = [f"{value} at {name}" for name, value in values.items()]
    return ", ".join(named[:_MOST_NAMES]) + (
        f" and {len(named) - _MOST_NAMES} more" if len(named) > _MOST_NAMES else ""
    )
