"""The scheme's and the problem's parts of a checkpoint, and what a resumed run says of them."""

from collections.abc import Mapping
from functools import cached_property
from inspect import isroutine

from sdr_otac.method.loop.attributes import checksum, restore_attributes, save_attributes
from sdr_otac.method.loop.checks import is_ours
from sdr_otac.method.loop.memory import pack_state, unpack
from sdr_otac.method.loop.scheme import Scheme
from sdr_otac.method.problem.base import Problem, ProblemWithMemory, as_posed
from sdr_otac.support.arrays import State
from sdr_otac.support.notices import Notice

#: A scheme is given these, but may change them from round to round.
_FRAME_SHAPE = {"slots", "symbols_per_slot"}


def save_scheme(scheme: Scheme) -> State:
    """The scheme's attributes, what its `state` returns, and its tally."""
    kind = type(scheme)
    attributes = {}
    if not (is_ours(kind) and kind.state is not Scheme.state):  # whose `state` holds all
        left_out = scheme._given_names - _FRAME_SHAPE
        attributes = {name: value for name, value in vars(scheme).items() if name not in left_out}
    return {
        **save_attributes(attributes, _given_objects(scheme)),
        "state": pack_state(scheme.state(), scheme),
        "tally": scheme.tally.state(),
        "class_attributes": _class_checksums(scheme),
    }


def restore_scheme(scheme: Scheme, saved: State) -> list[Notice]:
    """Bring a new scheme to what `save_scheme` returned, and say what could not be brought back."""
    left = restore_attributes(scheme, saved, _given_objects(scheme))
    scheme.tally.restore(saved["tally"])
    lacks_restore = is_ours(scheme.restore) and not is_ours(scheme.state)
    # Our `restore` cannot read what a user's `state` returned, and the attributes hold all of ours.
    if not lacks_restore or saved.get("is_of_earlier_release"):
        scheme.restore(unpack(saved["state"]))

    name = type(scheme).__name__
    notices = []
    if left and is_ours(scheme.restore):
        text = (
            f"The run was resumed without the scheme's {', '.join(left)}. If these change, write "
            "its state() and restore()."
        )
        notices.append(Notice(text, "resumed without attributes", size=len(left)))
    checksums = _class_checksums(scheme)
    changed = [
        attribute
        for attribute, before in saved.get("class_attributes", {}).items()
        if before is None or checksums.get(attribute) != before
    ]
    if changed:
        text = (
            f"The run was resumed without the values that {', '.join(changed)} had. Attributes of "
            f"the class {name} are not saved, and all runs share them. Set them in start()."
        )
        notices.append(Notice(text, "resumed without class attributes", size=len(changed)))
    if lacks_restore:
        text = (
            f"{name} has a state() and no restore(), so the run was resumed without what state() "
            "returned. Write restore(self, state)."
        )
        notices.append(Notice(text, "state without restore"))
    return notices


def save_problem(problem: Problem) -> State:
    """The entry of a checkpoint for what the problem remembers, if it has a memory."""
    posed = as_posed(problem)
    if not isinstance(posed, ProblemWithMemory):
        return {}
    return {"problem_memory": pack_state(posed.memory(), posed)}


def restore_problem(problem: Problem, checkpoint: State) -> None:
    """Bring a new problem to the entry that `save_problem` gave."""
    posed = as_posed(problem)
    if isinstance(posed, ProblemWithMemory):
        posed.restore_memory(unpack(checkpoint["problem_memory"]))


def problem_checksums(problem: Problem) -> dict[str, str]:
    """By name, the `checksum` of each attribute of a user's problem that has one."""
    posed = as_posed(problem)
    if is_ours(type(posed)):
        return {}
    values = _class_values(type(posed)) | getattr(posed, "__dict__", {})
    # Reading the settings would count as a use of their keys.
    given = [posed, posed.streams, getattr(posed, "settings", posed)]
    checksums = {}
    for name, value in values.items():
        is_cache = isinstance(getattr(type(posed), name, None), cached_property)
        # The folder has its own checksum of `data`.
        is_watched = not (is_cache or name == "data" or name.startswith("_sdr_otac"))
        if is_watched and (found := checksum(value, given)):
            checksums[name] = found
    return checksums


def changed_problem(problem: Problem, saved: Mapping[str, str]) -> list[Notice]:
    """Says so if a problem that was brought to a checkpoint lacks the `problem_checksums` there."""
    checksums = problem_checksums(problem)
    changed = [name for name, before in saved.items() if checksums.get(name) != before]
    if not changed:
        return []
    text = (
        f"The run was resumed with other values of the problem's {', '.join(changed)}. If its "
        "steps use these, the numbers are not those of an unbroken run. A problem should remember "
        "no states, and draw only from `streams`, in __init__, positions, cost or constraint."
    )
    return [Notice(text, "resumed with a changed problem", size=len(changed))]


def from_earlier_release(exchange: State, scheme: Scheme) -> State:
    """What `save_scheme` would have returned, for a checkpoint that has all in one table."""
    tally = dict(exchange["tally"])
    if "evidence" in exchange and "transceivers" in exchange:
        tally["evidence"] = exchange["evidence"]
    # `otac` listed its transceivers as unsaved, though its `state` holds them.
    unsaved = [name for name in exchange.get("unsaved", []) if name != "_transceivers"]
    for name, value in vars(scheme).items():
        # Objects that can be called were left out, and not listed.
        if name not in scheme._given_names and callable(value) and not isroutine(value):
            unsaved.append(name)
    return {
        "is_of_earlier_release": True,
        "attributes": exchange.get("attributes", {}),
        "unsaved": unsaved,
        "state": pack_state(exchange, scheme),
        "tally": tally,
    }


def _class_checksums(scheme: Scheme) -> dict[str, str | None]:
    """By name, the `checksum` of each value that the scheme reads from a user's class."""
    given = _given_objects(scheme)
    return {name: checksum(value, given) for name, value in _class_values(type(scheme)).items()}


def _class_values(kind: type) -> dict[str, object]:
    """The attributes that users' classes give to `kind`, without methods and properties."""
    values: dict[str, object] = {}
    for base in reversed(kind.__mro__):
        if not is_ours(base):
            values.update(vars(base))
    return {
        name: value
        for name, value in values.items()
        if not (name.startswith(("__", "_abc_")) or hasattr(value, "__get__"))
    }


def _given_objects(scheme: Scheme) -> list[object]:
    """A checkpoint names these by their places, so add new ones at the end."""
    return [
        scheme,
        scheme.problem,
        scheme.medium,
        scheme.tally,
        scheme.local,
        scheme.streams,
        scheme.experiment,
        scheme.settings,
    ]
