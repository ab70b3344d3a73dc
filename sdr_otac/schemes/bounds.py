"""`noc` and `cen`, the two schemes that bound the others."""

import numpy as np

from sdr_otac.method.loop.round import Round
from sdr_otac.method.loop.scheme import Scheme
from sdr_otac.support.arrays import Floats


class NoCommunication(Scheme):
    """`noc`: each agent is on its own."""

    def exchange(self, states: Floats, now: Round) -> None:
        return


class Central(Scheme):
    """`cen`: each agent is given the exact mean of all who are present."""

    central = True

    def exchange(self, states: Floats, now: Round) -> None:
        if now.absent is None:
            states[:] = np.full(len(states), 1 / len(states)) @ states
        elif not now.absent.all():
            states[:] = states[~now.absent].mean(axis=0)
