"""`otac` and `otacs`: half of the agents send at once, and the others mix in what the air added up."""

import numpy as np

from sdr_otac.arrays import Bools, Floats, State
from sdr_otac.compiled import kernel
from sdr_otac.loop.exchange import Exchange
from sdr_otac.loop.roles import Roles
from sdr_otac.protocol.medium import Frame, Medium
from sdr_otac.protocol.transceiver import Transceivers

#: A run has heard nothing if its reference slots lie under this many standard errors above the noise floor.
_HEARD_SIGMAS = 3.0
#: With fewer usable receptions than this, a weak signal cannot be told from none.
_ENOUGH_RECEPTIONS = 100


class OverTheAir(Exchange):
    """Over-the-air computation through any medium."""

    def __init__(self, medium: Medium, transceivers: Transceivers, roles: Roles, symbols_per_slot: int) -> None:
        super().__init__()
        self._medium, self._transceivers, self._roles, self._symbols = medium, transceivers, roles, symbols_per_slot
        self._energy_per_slot = medium.channel_uses(transceivers.code.slots, symbols_per_slot) / transceivers.code.slots
        self._evidence = np.zeros(3)

    def __call__(self, states: Floats, round_index: int, step_size: float, absent: Bools | None) -> None:
        senders, listeners = self._roles.draw(round_index, absent)
        powers = self._transceivers.send(states, senders, round_index)
        self.tally.tx_energy += _total(powers) * self._energy_per_slot
        frame = Frame(round_index, senders, listeners, powers, self._symbols)
        listeners, energies = self.tally.usable(frame, self._medium.exchange(frame))
        if len(listeners):
            estimate = self._transceivers.listen(states, listeners, energies, round_index, step_size)
            if len(senders):
                _weigh(self._evidence, estimate.weight, estimate.noise_power, self._transceivers.code.gauge_power)

    def nothing_heard(self) -> str | None:
        count, total, squares = self._evidence
        if count >= _ENOUGH_RECEPTIONS and total <= _HEARD_SIGMAS * np.sqrt(max(squares - total**2 / count, 0)):
            return (
                f"Nothing was heard: in {count:.0f} receptions the reference slots did not rise above the noise floor. "
                "Raise the SNR or the gains, check the links and the stored floor, or run more rounds."
            )
        return super().nothing_heard()

    def state(self) -> State:
        return {**super().state(), "evidence": self._evidence, "transceivers": self._transceivers.state()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._evidence = state["evidence"]
        self._transceivers.restore(state["transceivers"])


@kernel("f8(f4[:,::1])")
def _total(powers: Floats) -> float:
    flat = powers.ravel()
    total = 0.0
    for index in range(len(flat)):
        total += flat[index]
    return total


@kernel("void(f8[::1], f8[:,::1], f8[::1], f8)")
def _weigh(evidence: Floats, weight: Floats, noise: Floats, gauge_power: float) -> None:
    """Add up a bounded score of each reception, whose mean is not above zero when there is only noise.

    With a measured floor the score is v′ over the mean energy of the slots behind it, which are alike in pure noise.
    """
    for r in range(len(noise)):
        signal = weight[r, 0]
        scale = noise[r] + gauge_power * signal if gauge_power else max(noise[r], signal / 10)
        score = signal / scale if scale > 0 else 0.0
        evidence[0] += 1
        evidence[1] += score
        evidence[2] += score * score
