"""Three exchanges a round between two agents, of two widths."""

import numpy as np

import sdr_otac as otac


class Relay(otac.Scheme):
    def start(self):
        self.slots = 3

    def exchange(self, states, now):
        for sender, slots in [(0, 3), (1, 5), (0, 3)]:
            now.senders = np.array([sender])
            now.listeners = np.array([1 - sender])
            energies = self.carry(np.linspace(0, 1, slots)[None], now)
            floors = self.medium.assumed_channel().noise_power[now.listeners]
            states[now.listeners, 0] += energies[:, 1] - 1000 * floors
