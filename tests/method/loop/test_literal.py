"""The loop against the paper's equations, read one agent and one coordinate at a time."""

import math
from contextlib import nullcontext

import numpy as np
import pytest

import sdr_otac as otac

AGENTS = 6
DIMENSION = 4
ROUNDS = 130
TOLERANCE = 0.05
RELAXATION = 0.7
NOISE = 0.3
GAINS = np.random.default_rng(0).uniform(0.1, 1, (AGENTS, AGENTS))
GAIN_SUM = GAINS.sum(axis=1).max()
AWAY = {"agent": 2, "start": 20, "stop": 45}


def reading(round_index, agent):
    """A feature vector and a measurement, which change every 25 rounds."""
    rng = np.random.default_rng([round_index // 25, agent])
    return rng.normal(size=DIMENSION), 2 * rng.normal()


def disturbance(round_index, listener, slot):
    return 1 + 0.2 * math.sin(round_index + 3.1 * listener + 7.7 * slot)


def is_lost(round_index, listener):
    return (round_index + listener) % 11 == 0


class Readings(otac.Problem):
    dimension = DIMENSION

    def cost(self, round_index):
        normals, targets = zip(*(reading(round_index, k) for k in range(AGENTS)), strict=True)
        return otac.Distance(otac.Slab(normals, targets, TOLERANCE))


class KnownAir(otac.Medium):
    def __init__(self):
        self.senders = []

    def exchange(self, frame):
        self.senders.append(frame.senders.tolist())
        slots = range(frame.powers.shape[1])
        listeners = frame.listeners.tolist()
        noise = np.reshape(
            [disturbance(frame.round_index, r, s) for r in listeners for s in slots],
            (-1, len(slots)),
        )
        energies = (GAINS[np.ix_(listeners, frame.senders)] @ frame.powers + NOISE) * noise
        return otac.Heard(
            energies, {r: otac.Loss.LATE for r in listeners if is_lost(frame.round_index, r)}
        )

    def assumed_channel(self):
        return otac.AssumedChannel(np.full(AGENTS, NOISE), GAIN_SUM)


def literal(scheme, reference, senders):
    sparse = scheme == "otacs"
    low, high, size = (0, 1, 2 * DIMENSION) if sparse else (-1, 1, DIMENSION)
    h = [[0.0] * size for _ in range(AGENTS)]
    previous = [[0.0] * size for _ in range(AGENTS)]
    for i in range(ROUNDS):
        beta = (i // 50 + 1) ** -0.51
        zeta = 1e-3 / (i // 100 + 1)
        present = [
            k
            for k in range(AGENTS)
            if not (k == AWAY["agent"] and AWAY["start"] <= i < AWAY["stop"])
        ]
        for k in present:
            phi, measured = reading(i, k)
            phi = [*phi, *-phi] if sparse else phi
            residual = sum(h[k][m] * phi[m] for m in range(size)) - measured
            excess = math.copysign(max(abs(residual) - TOLERANCE, 0), residual)
            for m in range(size):
                y = shrunk = h[k][m] - RELAXATION * excess * phi[m] / sum(each**2 for each in phi)
                if sparse:
                    shrunk = math.copysign(
                        max(abs(y) - zeta / (abs(previous[k][m]) + 25 * zeta), 0), y
                    )
                previous[k][m] = y
                h[k][m] = min(max(shrunk, low), high)
        lam = [list(row) for row in h]
        for r in present:
            if scheme == "cen":
                h[r] = [sum(lam[k][m] for k in present) / len(present) for m in range(size)]
            if scheme in ("cen", "noc") or r in senders[i] or is_lost(i, r):
                continue
            for m in range(size):
                slot, reference_slot = (m, size) if reference == "shared" else (2 * m, 2 * m + 1)
                signal = sum(GAINS[r, j] * (lam[j][m] - low) / (high - low) for j in senders[i])
                energy = (signal + NOISE) * disturbance(i, r, slot)
                weight = (sum(GAINS[r, j] for j in senders[i]) + NOISE) * disturbance(
                    i, r, reference_slot
                ) - NOISE
                v = (high - low) * (energy - NOISE) + low * weight
                if scheme != "anb":
                    h[r][m] = (1 - beta / GAIN_SUM * weight) * lam[r][m] + beta / GAIN_SUM * v
                elif weight >= 2 * NOISE:
                    h[r][m] = (1 - beta) * lam[r][m] + beta * v / weight
    h = np.array(h)
    return h[:, :DIMENSION] - h[:, DIMENSION:] if sparse else h


@pytest.mark.parametrize(
    ("scheme", "reference"),
    [("otac", "each"), *((scheme, "shared") for scheme in ("otac", "otacs", "anb", "cen", "noc"))],
)
def test_the_loop_follows_the_equations(scheme, reference):
    air = KnownAir()
    keys = {"scheme": scheme, "agents": AGENTS, "iterations": ROUNDS, "relaxation": RELAXATION}
    keys |= {"frame.reference": reference, "perturbation.scale": 1e-3, "dropout.absences": [AWAY]}
    result = otac.run(keys, problem=Readings, medium=lambda index, streams: nullcontext(air))
    # Powers and energies are float32, whose rounding of 6e-8 adds up over the rounds.
    np.testing.assert_allclose(result.states[0], literal(scheme, reference, air.senders), atol=2e-5)
    assert all(
        AWAY["agent"] not in senders for senders in air.senders[AWAY["start"] : AWAY["stop"]]
    )
    assert (result.summary["lost_by_reason"].keys() == {"late"}) == (scheme not in ("cen", "noc"))
