"""Kernels that stand in for the NumPy formulas of this package in long runs.

Read the formula that names a kernel in its `@accelerated_by`: a kernel only computes the same
faster. benchmarks/speed/kernels.py times each pair.
"""

from typing import Any

import numpy as np

from sdr_otac.support.arrays import Floats, Ints
from sdr_otac.support.compiled import kernel


@kernel("f4[:,::1](f8[:,::1], f8, f8, b1)")
def paper_powers(values: Floats, low: float, span: float, shared: bool) -> Floats:
    senders, dimension = values.shape
    powers = np.empty((senders, dimension + 1 if shared else 2 * dimension), np.float32)
    scale = 1 / span
    for k in range(senders):
        for m in range(dimension):
            powers[k, m] = min(max((values[k, m] - low) * scale, 0.0), 1.0)
        if shared:
            powers[k, dimension] = 1
        else:
            for m in range(dimension - 1, -1, -1):
                powers[k, 2 * m] = powers[k, m]
                powers[k, 2 * m + 1] = 1
    return powers


@kernel("UniTuple(f8[:,::1], 2)(f4[:,::1], f8[::1], f8, f8, b1)")
def paper_sums(
    energies: Floats, noise: Floats, low: float, span: float, shared: bool
) -> tuple[Floats, Floats]:
    listeners, slots = energies.shape
    dimension = slots - 1 if shared else slots // 2
    sums = np.empty((listeners, dimension))
    weight = np.empty((listeners, 1 if shared else dimension))
    for r in range(listeners):
        floor = noise[r]
        if shared:
            weight[r, 0] = reference = energies[r, dimension] - floor
            for m in range(dimension):
                sums[r, m] = span * (energies[r, m] - floor) + low * reference
        else:
            for m in range(dimension):
                weight[r, m] = reference = energies[r, 2 * m + 1] - floor
                sums[r, m] = span * (energies[r, 2 * m] - floor) + low * reference
    return sums, weight


@kernel("f4[:,::1](f8[:,::1], u4[::1], f8[::1], f8, f8, b1, i8, f8)")
def _robust_powers(
    values: Floats,
    order: Ints,
    signs: Floats,
    centre: float,
    reach: float,
    split: bool,
    lit: int,
    power: float,
) -> Floats:
    senders, dimension = values.shape
    data = 2 * dimension if split else dimension
    powers = np.empty((senders, len(order)), np.float32)
    in_order = np.zeros(len(order), np.float32)
    in_order[data : data + lit] = power
    scale = signs / reach
    for k in range(senders):
        for m in range(dimension):
            value = min(max((values[k, m] - centre) * scale[m], -1.0), 1.0)
            in_order[m] = max(value, 0.0) if split else (value + 1) / 2
        if split:
            negative = in_order[dimension:]
            for m in range(dimension):
                negative[m] = min(max((centre - values[k, m]) * scale[m], 0.0), 1.0)
        for slot in range(len(order)):
            powers[k, order[slot]] = in_order[slot]
    return powers


@kernel("f8[:,::1](f8[:,::1], f8, f8, f8)")
def compand(values: Floats, centre: float, reach: float, slope: float) -> Floats:
    flat = values.ravel()
    sent = np.empty_like(flat)
    bend = np.float32((slope**2 - 1) / reach**2)
    for index in range(len(flat)):
        offset = np.float32(flat[index] - centre)
        sent[index] = centre + slope * (offset / np.sqrt(np.float32(1) + bend * offset * offset))
    return sent.reshape(values.shape)


@kernel("UniTuple(f8[::1], 3)(f4[:,::1], u4[::1], i8, i8)")
def robust_means(
    energies: Floats, slots: Ints, references: int, pilots: int
) -> tuple[Floats, Floats, Floats]:
    means = np.zeros((3, len(energies)))
    edges = (0, references, references + pilots, len(slots))
    for kind in range(3):
        group = slots[edges[kind] : edges[kind + 1]]
        for r in range(len(energies)):
            total = 0.0
            for slot in group:
                total += energies[r, slot]
            means[kind, r] = total / max(len(group), 1)
    return means[0], means[1], means[2]


@kernel("f8[:,::1](f4[:,::1], u4[::1], f8[::1], f8, f8, b1, f8[::1], f8[::1])")
def _robust_sums(
    energies: Floats,
    order: Ints,
    signs: Floats,
    centre: float,
    reach: float,
    split: bool,
    weight: Floats,
    n: Floats,
) -> Floats:
    dimension = len(signs)
    scale = signs * reach
    negative = order[dimension:]
    sums = np.empty((len(energies), dimension))
    for r in range(len(energies)):
        floor = n[r]
        reference = weight[r]
        if split:
            for m in range(dimension):
                sum_of_u = energies[r, order[m]] - energies[r, negative[m]]
                sums[r, m] = scale[m] * sum_of_u + centre * reference
        else:
            for m in range(dimension):
                unsplit = 2 * (energies[r, order[m]] - floor) - reference
                sums[r, m] = scale[m] * unsplit + centre * reference
    return sums


@kernel("f8(f4[:,::1])")
def total(powers: Floats) -> float:
    flat = powers.ravel()
    total = 0.0
    for index in range(len(flat)):
        total += flat[index]
    return total


@kernel("void(f8[::1], f8[:,::1], f8[::1], f8)")
def weigh(evidence: Floats, weight: Floats, noise: Floats, mean_reference_power: float) -> None:
    for r in range(len(noise)):
        signal = weight[r, 0]
        if mean_reference_power:
            scale = noise[r] + mean_reference_power * signal
        else:
            scale = max(noise[r], signal / 10)
        score = signal / scale if scale > 0 else 0.0
        evidence[0] += 1
        evidence[1] += score
        evidence[2] += score * score


def robust_powers(code: Any, values: Floats, order: Ints, signs: Floats) -> Floats:
    settings = code.settings
    lit = settings.reference_slots + settings.pilot_slots
    power = settings.reference_power
    return _robust_powers(
        values, order, signs, code.centre, code.reach, settings.sign_split, lit, power
    )


def robust_sums(
    code: Any, energies: Floats, order: Ints, signs: Floats, weight: Floats, floor: Floats
) -> Floats:
    return _robust_sums(
        energies, order, signs, code.centre, code.reach, code.settings.sign_split, weight, floor
    )


def steps(gain: Any, listeners: Ints, energies: Floats, estimate: Any, step_size: float) -> Floats:
    settings = gain.settings
    pilot = _NO_PILOT if estimate.pilot is None else estimate.pilot
    return _steps(
        gain.learnt,
        listeners,
        energies,
        estimate.weight,
        estimate.noise_power,
        pilot,
        step_size,
        1 / settings.reference_power,
        settings.gain_memory,
        settings.warm_up,
        settings.weigh_by_snr,
        settings.companding,
    )


_NO_PILOT = np.empty(0)


@kernel(
    "f8[::1](f8[:,::1], i8[::1], f4[:,::1], f8[:,::1], f8[::1], f8[::1], f8, f8, f8, b1, b1, f8)"
)
def _steps(
    learnt: Floats,
    listeners: Ints,
    energies: Floats,
    weight: Floats,
    floor: Floats,
    pilot: Floats,
    step_size: float,
    to_peak_power: float,
    memory: float,
    warm_up: bool,
    by_snr: bool,
    slope: float,
) -> Floats:
    steps = np.zeros(len(listeners))
    # Floats that are not negative sort like their bits, and integers compare faster.
    bits = energies.view(np.int32)
    for row, agent in enumerate(listeners):
        largest_bits = np.int32(0)
        for slot in range(bits.shape[1]):
            largest_bits = max(largest_bits, bits[row, slot])
        largest = to_peak_power * np.int32(largest_bits).view(np.float32)

        past_count = learnt[agent, 0]
        past_level = learnt[agent, 1]
        past_noise = learnt[agent, 2]
        count = min(past_count + 1, memory)
        learnt[agent, 0] = count
        learnt[agent, 1] += (weight[row, 0] + floor[row] - past_level) / count
        learnt[agent, 2] += (floor[row] - past_noise) / count

        if len(pilot):
            level = pilot[row]
        elif warm_up and past_count < memory:
            level = max(past_level, learnt[agent, 1])
        else:
            level = past_level
        if past_level > 0 and level > 0:
            trust = max(1 - past_noise / past_level, 0.0) if by_snr else 1.0
            steps[row] = min(step_size * trust / level, 1 / largest) / slope
    return steps


@kernel("void(f8[:,::1], i8[::1], optional(f8[:,::1]), f8[:,::1], f8[:,::1], f8[::1])")
def mix(
    states: Floats,
    listeners: Ints,
    own: Floats | None,
    weighted_sum: Floats,
    weight: Floats,
    step: Floats,
) -> None:
    for row in range(len(listeners)):
        state = states[listeners[row]]
        size = step[row]
        heard = weighted_sum[row]
        if own is None and weight.shape[1] == 1:
            shared = weight[row, 0]
            for m in range(len(state)):
                state[m] += size * (heard[m] - shared * state[m])
        else:
            sent = state.copy() if own is None else own[row]
            if weight.shape[1] == 1:
                shared = weight[row, 0]
                for m in range(len(state)):
                    state[m] += size * (heard[m] - shared * sent[m])
            else:
                for m in range(len(state)):
                    state[m] += size * (heard[m] - weight[row, m] * sent[m])
