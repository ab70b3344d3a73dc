"""The books of a run: what its frames have spent, heard and lost."""

from collections.abc import Mapping
from math import isclose

import numpy as np

from sdr_otac.method.protocol import kernels
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.method.protocol.unheard import nothing_heard
from sdr_otac.support.arrays import Floats, State
from sdr_otac.support.compiled import accelerated_by, plain
from sdr_otac.support.errors import RunError
from sdr_otac.support.notices import Notice

#: A run that has lost this many receptions, and heard none, is stopped.
_HOPELESS_LOSSES = 500
#: A run has heard nothing if its signal lies under this many standard errors above the noise.
_HEARD_SIGMAS = 3.0
#: With fewer usable receptions than this, a weak signal cannot be told from none.
_ENOUGH_RECEPTIONS = 100
#: With fewer than this, the standard error is itself too uncertain to go by.
_ENOUGH_FOR_AN_ERROR = 10
#: The mean score of a signal that is about as strong as the noise.
_PLAIN_SCORE = 1.0
_REMEDY = (
    "Raise channel.snr_db or the gains, check the links and the stored floor, or run more rounds."
)


class Tally:
    """What the agents of this process have spent, heard and lost. A `Meter` fills it in.

    Energy is in units of one symbol at peak power.

    Attributes:
        channel_uses: The complex channel uses of all frames, broadcasts and reservations.
        pilot_uses: Those of them that were the pilots of a coherent aggregator.
        listens: The times that an agent listened.
        frames_heard: How many of those had a sender and were not lost.
        lost: How many were lost, by reason.
        evidence: (3,) the number, the sum and the sum of squares of the scores that `weigh` gave.
            The evidence of several nodes adds up.
        floor_error: The share by which a stored noise floor may be too low. A signal is evidence
            only beyond it.
        agents_per_radio: Agents that share a radio all weigh the same reception.
        most_power: The highest that a scheme's own frames had, as a fraction of the peak.
        unsized_broadcasts: The digital broadcasts whose length had to be assumed.
    """

    def __init__(
        self,
        tx_energy: float = 0.0,
        listens: int = 0,
        frames_heard: int = 0,
        lost: Mapping[str, int] | None = None,
    ) -> None:
        self.channel_uses: float = 0
        self.pilot_uses = 0
        self.listens = listens
        self.frames_heard = frames_heard
        self.lost = dict(lost or {})
        self.evidence = np.zeros(3)
        self.floor_error = 0.0
        self.agents_per_radio = 1.0
        self.most_power = 0.0
        self.unsized_broadcasts = 0
        self._energy = tx_energy
        # A scheme that calls the medium directly may also keep the books by hand, as it once had
        # to. Both accounts are then of the same frames, so they are kept apart and not added.
        self._direct_energy = 0.0
        self._hand_energy = 0.0
        self._direct_frames = 0

    @property
    def tx_energy(self) -> float:
        """The transmit energy of all agents."""
        return self._energy + max(self._direct_energy, self._hand_energy)

    @tx_energy.setter
    def tx_energy(self, energy: float) -> None:
        self._hand_energy += float(energy) - self.tx_energy

    def reserve(self, channel_uses: float, energy: float = 0.0) -> None:
        """Charge for air time that a scheme occupies without handing the medium a frame."""
        if not (channel_uses >= 0 and energy >= 0):
            raise RunError(f"Cannot reserve {channel_uses} channel uses and the energy {energy}.")
        self.channel_uses += channel_uses
        self._energy += energy

    def charge(self, channel_uses: float, energy: float, direct: bool) -> None:
        """Charge for what the medium carried. It is `direct` if it did not come through `carry`."""
        self.channel_uses += channel_uses
        if direct:
            self._direct_energy += energy
        else:
            self._energy += energy

    def add_receptions(
        self, listeners: int, heard: int, lost: Mapping[int, Loss], direct: bool = False
    ) -> None:
        """Of a frame's `listeners`, `heard` got a sender's signal and those in `lost` lost it."""
        self.listens += listeners
        self.frames_heard += heard
        for agent in lost:
            reason = str(lost[agent])
            self.lost[reason] = self.lost.get(reason, 0) + 1
        if direct:
            self._direct_frames += 1

    def count(
        self, listeners: int, lost: Mapping[int, Loss], anyone_sent: bool, silent: int = 0
    ) -> None:
        """Count the receptions of a frame by hand, unless the medium has counted them already.

        The `silent` listeners have neither heard nor lost it.
        """
        if self._direct_frames:
            self._direct_frames -= 1
            return
        heard = listeners - len(lost) - silent if anyone_sent else 0
        self.add_receptions(listeners, heard, lost)

    def weigh(self, energy: Floats, noise_power: Floats) -> None:
        """Add receptions to the evidence that more than noise was heard.

        Args:
            energy: (receptions,) the mean energy of slots in which somebody sent.
            noise_power: (receptions,) the stored noise floor.
        """
        signal = energy - (1 + self.floor_error) * noise_power
        weigh(self.evidence, plain(signal[:, None]), plain(noise_power), 0.0)

    def weigh_pair(self, lit: float, silent: float) -> None:
        """Likewise, for one reception of a slot in which somebody sent and of a silent slot."""
        weigh(self.evidence, np.array([[lit - silent]], float), np.array([silent], float), 0.5)

    @property
    def independent_evidence(self) -> Floats:
        """`evidence`, in which each reception of a shared radio counts once."""
        return self.evidence / self.agents_per_radio

    @property
    def all_lost(self) -> bool:
        """Whether frames were lost, and none was heard."""
        return bool(self.lost) and self.frames_heard == 0

    def loss_message(self) -> Notice:
        """The failure of a run that lost every frame."""
        return nothing_heard("frame", lost=self.lost)

    def check_captures(self) -> None:
        """Stop a run early once it is plain that no frame gets through."""
        if self.all_lost and sum(self.lost.values()) >= _HOPELESS_LOSSES:
            raise RunError(self.loss_message())

    def notices(self) -> list[Notice]:
        """Where the books rest on an assumption, or a scheme took more than the others."""
        notices = []
        if self.most_power > 1:
            text = (
                f"The scheme sent up to {self.most_power:.4g} times the peak power. That was "
                "carried and charged, but no radio could send it. For a fair comparison, keep "
                "powers from 0 to 1 and raise channel.snr_db."
            )
            notices.append(Notice(text, "powers above the peak", size=self.most_power))
        if self.unsized_broadcasts:
            text = (
                'The scheme\'s broadcasts were charged as messages of "dbc", 64 + M·log₂40 bits '
                "each. Give their length: self.medium.broadcast(sender, listeners, rate, bits=...)."
            )
            notices.append(Notice(text, "length of broadcasts"))
        direct = self._direct_energy
        by_hand = self._hand_energy
        if direct and by_hand and not isclose(direct, by_hand, rel_tol=1e-4):
            text = (
                f"The scheme added {by_hand:.4g} to self.tally.tx_energy, and the medium metered "
                f"{direct:.4g} for its direct calls. Only the larger is charged. Leave the "
                "charging to the medium, and use self.tally.reserve for any other energy."
            )
            notices.append(Notice(text, "energy charged by hand"))
        return notices

    def state(self) -> State:
        return dict(vars(self))

    def restore(self, state: State) -> None:
        """Go on from `state`. An earlier release's has fewer keys, and a plain `tx_energy`."""
        fresh = Tally(state.get("tx_energy", 0.0)).state()
        fresh["floor_error"] = self.floor_error
        fresh["agents_per_radio"] = self.agents_per_radio
        for name, default in fresh.items():
            setattr(self, name, state.get(name, default))


def heard_nothing(evidence: Floats, frames_heard: int, lost: Mapping[str, int]) -> Notice | None:
    """The failure of a run whose `Tally` has these figures, or None if something was heard.

    >>> heard_nothing(np.array([400, 10.0, 100.0]), 400, {}).subject  # 1 standard error above 0
    'nothing heard'
    >>> heard_nothing(np.array([400, 50.0, 100.0]), 400, {})  # 5 standard errors
    """
    count = int(evidence[0])
    if count >= _ENOUGH_RECEPTIONS and not _rises_above_noise(evidence):
        return nothing_heard("reception", noisy=count, remedy=_REMEDY)
    if lost and frames_heard == 0:
        return nothing_heard("frame", lost=lost)
    return None


def perhaps_only_noise(evidence: Floats) -> list[Notice]:
    """Warns of a run that shows no signal, and is too short for `heard_nothing` to fail it.

    >>> perhaps_only_noise(np.array([40, 3.0, 10.0]))[0].subject  # 1 standard error above 0
    'perhaps only noise'
    """
    count = int(evidence[0])
    if not 0 < count < _ENOUGH_RECEPTIONS or evidence[1] / count >= _PLAIN_SCORE:
        return []
    if count >= _ENOUGH_FOR_AN_ERROR and _rises_above_noise(evidence):
        return []
    text = (
        "The agents may have heard only noise. No signal showed, and it takes "
        f"{_ENOUGH_RECEPTIONS} receptions to be sure, where this run had {count}. {_REMEDY}"
    )
    return [Notice(text, "perhaps only noise", size=count)]


def _rises_above_noise(evidence: Floats) -> bool:
    count, total, squares = evidence
    standard_error = np.sqrt(max(squares - total**2 / count, 0))
    return bool(total > _HEARD_SIGMAS * standard_error)


@accelerated_by(kernels.weigh)
def weigh(evidence: Floats, weight: Floats, noise: Floats, mean_reference_power: float) -> None:
    """Add to `evidence` a bounded score of each reception, whose mean is at most 0 in pure noise.

    Args:
        weight: (receptions, 1 or more) whose first column is an energy less the noise floor: v′.
        noise: (receptions,) that floor.
        mean_reference_power: If the floor was measured in the same frame, the mean power of the
            slots behind v′ and the floor. For a stored floor, 0.
    """
    signal = weight[:, 0]
    if mean_reference_power:
        # The mean energy of the slots behind the signal and the floor, which are alike in noise.
        scale = noise + mean_reference_power * signal
    else:
        scale = np.maximum(noise, signal / 10)
    scores = signal / np.where(scale > 0, scale, np.inf)
    evidence += np.array([len(scores), scores.sum(), scores @ scores])


@accelerated_by(kernels.total)
def total_power(powers: Floats) -> float:
    """The sum of float32 powers, in double precision."""
    return float(powers.sum(dtype=float))
