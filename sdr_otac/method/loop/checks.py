"""Checks of what a user's problem, scheme and medium hand to the loop."""

from collections.abc import Mapping
from copy import copy
from numbers import Integral
from types import FunctionType, MethodType
from typing import Any

import numpy as np

from sdr_otac.method.optimise.costs import check_finite, with_shape
from sdr_otac.method.problem.mirrored import MirroredCost
from sdr_otac.method.protocol.medium import AssumedChannel, Frame, Heard
from sdr_otac.support.arrays import Bools, Floats, Ints
from sdr_otac.support.compiled import plain
from sdr_otac.support.errors import InputError, RunError

#: Powers may pass their limits by this much, through rounding.
_ROUNDING = 1e-6


def is_ours(code: object) -> bool:
    """Whether a class or a function comes with the testbed.

    Ours keep their contracts, so a round spends no time on checks and copies for them.
    """
    if isinstance(code, MethodType):
        code = code.__func__
    if isinstance(code, FunctionType):
        # A user's wrapper may have taken on the `__module__` of our function.
        module = code.__globals__.get("__name__", "")
    else:
        module = getattr(code, "__module__", None) or ""
    return module.startswith(("sdr_otac.", "sim_backend."))


def check_cost_and_constraint(cost: object, constraint: object) -> None:
    """Refuse what a problem returned for a round, unless the local step can use it."""
    if type(cost) is MirroredCost:
        cost = cost.inner
    if cost is not None and not hasattr(cost, "step"):
        raise InputError(
            f"cost() returned a {type(cost).__name__}. Return sdr_otac.Gradient(function), "
            "LocalUpdate(function), Distance(set), Subgradient(value, subgradient) or None."
        )
    if constraint is not None and not callable(constraint):
        raise InputError(
            f"constraint() must return a set, such as sdr_otac.Box(0, 1), not {constraint!r:.60}."
        )


def checked_positions(positions: Any, agents: int, round_index: int) -> Floats:
    """A problem's (agents, 2 or 3) positions, as (agents, 3)."""
    shape = np.shape(positions)
    if shape in ((agents, 2), (agents, 3)):
        positions_m = with_shape(positions, shape, "The positions")
        if np.isfinite(positions_m).all():
            return np.pad(positions_m, ((0, 0), (0, 3 - shape[1])))
    raise InputError(f"Round {round_index}: positions must be finite, of shape ({agents}, 2 or 3).")


def checked_restatement(problem: Any) -> Any:
    """What a scheme's `restate` returned."""
    if not all(hasattr(problem, name) for name in ("dimension", "value_range", "cost")):
        raise InputError(f"A scheme's restate must return a problem, not {problem!r:.60}.")
    low, high = problem.value_range
    if not -np.inf < low < high < np.inf:
        raise InputError(
            "The `value_range` of what restate returns must be finite and rising, not "
            f"{problem.value_range}."
        )
    return problem


def checked_radios(radio_of: Ints | None, agents: int) -> Ints | None:
    """A medium's `radio_of`."""
    if radio_of is None:
        return None
    if radio_of.shape != (agents,) or radio_of.dtype.kind not in "iu" or radio_of.min() < 0:
        raise InputError(
            f"A medium's radio_of must give a whole number from 0 for each of the {agents} agents, "
            f"not {radio_of!r:.60}."
        )
    return radio_of


def checked_mask(mask: Any, agents: int, what: str) -> Bools:
    """(agents,) True or False."""
    array = np.asarray(mask)
    if array.shape != (agents,) or array.dtype != bool:
        raise InputError(
            f"{what} must give True or False for each of the {agents} agents, not {mask!r:.60}."
        )
    return array


def checked_numbers(numbers: Any, count: int, what: str) -> Ints:
    """Different whole numbers from 0 up to `count`, such as agents or rows."""
    array = np.asarray(numbers)
    if array.shape == (0,):
        return np.zeros(0, np.int64)
    is_whole = array.ndim == 1 and array.dtype.kind in "iu"
    if not is_whole or array.min() < 0 or array.max() >= count or len(set(array)) < len(array):
        raise InputError(
            f"{what} must be different whole numbers from 0 to {count - 1}, not {numbers!r:.60}."
        )
    return plain(array, np.int64)


def checked_powers(powers: Any, senders: Ints, round_index: int, has_peak: bool) -> Floats:
    """(senders, slots) powers from 0, for any number of slots. If `has_peak`, they end at 1."""
    slots = np.shape(powers)[1] if np.ndim(powers) == 2 else 0
    if slots == 0:
        raise InputError(
            f"A frame's powers must have the shape (senders, slots), not {np.shape(powers)}."
        )
    powers = _real_array(powers, (len(senders), slots), "A frame's powers")
    within_peak = powers <= 1 + _ROUNDING
    allowed = (powers >= -_ROUNDING) & (within_peak if has_peak else np.isfinite(powers))
    if not allowed.all():
        row, slot = np.argwhere(~allowed)[0]
        raise RunError(
            "Powers are fractions of the peak, from 0 to 1, and the scheme gave "
            f"{powers[row, slot]:.4g} in slot {slot} for agent {senders[row]} "
            f"in round {round_index}."
        )
    return powers.clip(0, 1 if within_peak.all() else None)


def checked_frame(frame: Frame, agents: int) -> Frame:
    """A frame that a scheme made itself, with its agents in the form that media expect."""
    senders = checked_numbers(frame.senders, agents, "A frame's senders")
    listeners = checked_numbers(frame.listeners, agents, "A frame's listeners")
    symbols: object = frame.symbols_per_slot
    if not isinstance(symbols, Integral) or int(symbols) < 1:
        raise InputError(
            f"A frame's symbols_per_slot must be a whole number from 1, not {symbols!r}."
        )
    # A copy keeps whatever else a user's subclass of Frame holds.
    checked = copy(frame)
    checked.senders = senders
    checked.listeners = listeners
    return checked


def checked_heard(heard: Any, listeners: Ints, slots: int, round_index: int) -> Heard:
    """What a medium's `exchange` returned, in the form that schemes expect."""
    if not (hasattr(heard, "energies") and isinstance(getattr(heard, "lost", None), Mapping)):
        raise InputError(
            "A medium's exchange must return sdr_otac.Heard(energies, lost), where `lost` is a "
            f"dict, not {heard!r:.60}."
        )
    if len(listeners) == 0:
        energies: Floats = np.zeros((0, slots), np.float32)
    else:
        energies = _real_array(heard.energies, (len(listeners), slots), "The medium's energies")
    lost_or_silent = [*heard.lost, *heard.silent]
    strangers = set(lost_or_silent).difference(listeners.tolist())
    if strangers:
        raise InputError(
            f"Round {round_index}: the medium calls {strangers.pop()} lost or silent, and the "
            f"listeners are {listeners.tolist()!r:.60}. Name agents by number, and not by row."
        )
    usable = ~np.isin(listeners, lost_or_silent) if lost_or_silent else slice(None)
    check_finite(plain(energies[usable]), "The medium", listeners[usable], round_index)
    # A copy keeps whatever else a user's subclass of Heard holds.
    checked = copy(heard)
    checked.energies = energies
    return checked


def checked_assumed_channel(known: AssumedChannel, agents: int) -> AssumedChannel:
    """What a medium's `assumed_channel` returned, with a noise power for each agent."""
    noise_power = np.asarray(known.noise_power)
    if noise_power.ndim == 0:
        noise_power = np.full(agents, noise_power)
    noise_power = _real_array(noise_power[:agents], (agents,), "The medium's noise_power")
    if not (np.isfinite(noise_power).all() and 0 <= known.gain_sum < np.inf):
        raise InputError(
            "The medium's assumed_channel must give finite noise powers, and a finite gain_sum "
            f"from 0, not {known!r:.100}."
        )
    return AssumedChannel(noise_power, known.gain_sum)


def _real_array(values: Any, shape: tuple[int, ...], what: str) -> Floats:
    """`with_shape`, except that single precision is kept."""
    if type(values) is np.ndarray and values.dtype == np.float32 and values.shape == shape:
        return plain(values, np.float32)
    return with_shape(values, shape, what)
