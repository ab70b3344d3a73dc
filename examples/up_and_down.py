"""A round of two exchanges: an uplink to agent 0, and a wider downlink from it.

sdr-otac run solve --set scheme=examples/up_and_down.py:UpAndDown
"""

import numpy as np

import sdr_otac as otac


class UpAndDown(otac.Scheme):
    """Agent 0 moves towards the mean of the others, and they move towards agent 0.

    It ignores the noise, and weights each sender by its link's gain.
    """

    def start(self):
        self.slots = sum(self.frame_slots())  # so the two frames share the round's budget

    def frame_slots(self):
        return [self.dimension + 1, 2 * self.dimension]

    def exchange(self, states, now):
        low, high = self.value_range
        shares = (states - low) / (high - low)

        # Up: a slot for each value, and one at peak power to read them against.
        powers = np.column_stack([shares, np.ones(len(shares))])
        rows, energies, senders = self.carry_frame(powers, now, range(1, self.agents), [0])
        if len(senders):
            heard = energies[:, :-1] / energies[:, -1:]
            shares[rows] += now.step_size * (heard.clip(0, 1) - shares[rows])

        # Down: two slots for each value, whose powers add up to the peak.
        rows, energies, senders = self.carry_frame(np.hstack([shares, 1 - shares]), now, [0])
        if len(senders):
            upper, lower = np.hsplit(energies, 2)
            shares[rows] += now.step_size * (upper / (upper + lower) - shares[rows])
        return low + (high - low) * shares
