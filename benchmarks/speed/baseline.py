"""The paper read plainly into float64 NumPy, symbol by symbol.

Speed is measured against it, and tests compare laws.
"""

import numpy as np


def complex_normal(shape, rng):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def slot_energies(gains, powers, symbols, rng):
    """(listeners, slots) mean |q|², from (listeners, senders) mean gains and (senders, slots)
    powers.
    """
    sent = np.sqrt(powers) * np.exp(2j * np.pi * rng.random((symbols, *powers.shape)))
    received = (np.sqrt(gains) * complex_normal((symbols, *gains.shape), rng)) @ sent
    received += complex_normal(received.shape, rng)
    return np.mean(np.abs(received) ** 2, axis=0)


def run(points_m, values, rounds, rng, agents=100, snr_db=-20.0, symbols=10):
    """The scheme `otac` on a field, at the paper's settings. Returns the (agents, M) states."""
    frequencies = rng.standard_normal((3, 50)) / np.repeat([100.0, 500.0], 25)
    phases = rng.uniform(0, 2 * np.pi, 50)
    states = np.zeros((agents, 50))
    next_move = 0
    for index in range(rounds):
        if index == next_move:
            next_move += max(rng.poisson(300), 1)
            at = rng.choice(len(values), agents, replace=False)
            features = np.sqrt(2 / 25) * np.cos(points_m[at] @ frequencies + phases)
            measured = values[at] + rng.normal(0, 0.3, agents)
            distances = np.linalg.norm(points_m[at, None] - points_m[at], axis=2)
            gains = 10 ** (snr_db / 10) * (500 / np.maximum(distances, 1)) ** 2
            np.fill_diagonal(gains, 0)
            gamma = 1 / gains.sum(axis=1).max()

        residual = np.sum(states * features, axis=1) - measured
        excess = residual - np.clip(residual, -0.3, 0.3)
        states = np.clip(
            states - 0.5 * (excess / np.sum(features**2, axis=1))[:, None] * features, -1, 1
        )

        sends = rng.random(agents) < 0.5
        powers = np.column_stack([(states[sends] + 1) / 2, np.ones(sends.sum())])
        heard = slot_energies(gains[~sends][:, sends], powers, symbols, rng) - 1
        weight = heard[:, -1:]
        weighted_sum = 2 * heard[:, :-1] - weight
        step = gamma * (index // 50 + 1) ** -0.51
        states[~sends] = (1 - step * weight) * states[~sends] + step * weighted_sum
    return states
