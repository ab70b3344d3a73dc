"""`noc` and `cen`, the two schemes that bound the others."""

import numpy as np

from sdr_otac.method.loop.checks import is_ours
from sdr_otac.method.loop.round import Round
from sdr_otac.method.loop.scheme import Scheme
from sdr_otac.method.problem.listener import MeanAtListener
from sdr_otac.support.arrays import Floats


class WithoutSlots(Scheme):
    """A scheme that sends no frame of slots, and reserves each round's budget of channel uses.

    So its curves lie on the same axis as those of the schemes that it is compared with. A subclass
    may write `local_step` and `finish`.
    """

    _unused_steps = ("roles", "send", "receive")

    def exchange(self, states: Floats, now: Round) -> None:
        self.tally.reserve(self.channel_uses)
        self._share_states(states, now)
        if not is_ours(self.finish):
            self._finish_in_place(states, now)

    def _share_states(self, states: Floats, now: Round) -> None:
        """What takes the place of a frame. It changes the (agents, M) states in place."""

    def _usual_channel_uses(self) -> int:
        return self.channel_uses


class NoCommunication(WithoutSlots):
    """`noc`: h = λ. Each agent is on its own."""


class Central(WithoutSlots):
    """`cen`: h = Σλ/K. Each agent is given the exact mean of the K agents who are present.

    On a problem whose last agent only listens, that one alone is given the mean of the others.
    """

    central = True

    def _share_states(self, states: Floats, now: Round) -> None:
        if isinstance(self.problem, MeanAtListener):
            senders = states[:-1] if now.absent is None else states[:-1][~now.absent[:-1]]
            if len(senders):
                states[-1] = senders.mean(axis=0)
        elif now.absent is None:
            weights = np.full(len(states), 1 / len(states))
            states[:] = weights @ states
        elif not now.absent.all():
            states[:] = states[~now.absent].mean(axis=0)
