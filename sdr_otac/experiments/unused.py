"""Keys that a user stated and that had no effect on a run.

A run gets a copy of its experiment that notes which of the stated keys are read. So the check holds
for any scheme, problem or medium, also a user's own. `without_effect` lists the few keys that are
read in vain.
"""

import re
from collections.abc import Collection, Iterable
from typing import Any, TypeVar, cast

from pydantic import ConfigDict

from sdr_otac.experiments.settings import CUSTOM, ON_BENCH, Experiment
from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.support.files.settings import Settings
from sdr_otac.support.notices import Notice

Table = TypeVar("Table", bound=Settings)

_FROM_POSITIONS = "to simulated links from positions, without channel.gains, gains_db or trace"
#: When a key has an effect, by the start of its name. The first that fits is told.
_APPLIES = {
    "protocol": "with the schemes otac, otacs, zoom and aggregate, and no aggregator but energy",
    "aggregator": "with a scheme in which one agent gets a mean, such as aggregate and fedavg",
    "energy.": (
        'with aggregator = "energy" in a scheme such as fedavg, and its level if the senders even '
        "out known gains. compute and aggregate have these keys in their own tables"
    ),
    "aggregate.": 'with the scheme aggregate and aggregator = "energy", if that reads it',
    "compute.": 'with aggregator = "energy", and its level if the senders even out known gains',
    "goldenbaum.": 'with aggregator = "goldenbaum", and its threshold with CSI of each fade',
    "optimal.": 'with aggregator = "optimal", if a value meets several fades in a frame',
    "inversion.": 'with aggregator = "inversion"',
    "fedavg.refresh": 'with the scheme fedavg, on radios or with fedavg.downlink = "frame"',
    "fedavg.headroom": "with the scheme fedavg, and any aggregator but perfect",
    "robust.settle": (
        'with otac, otacs or zoom and protocol = "robust", on a Gradient or a LocalUpdate'
    ),
    "robust.": 'with otac, otacs or zoom, protocol = "robust", and that part of it switched on',
    "zoom.": "with the scheme zoom",
    "relaxation": "to an APSM step on a Distance or a Subgradient. A Gradient has learning_rate",
    "learning_rate.": "to a step on a Gradient. Other costs have relaxation",
    "step_size.": "with a scheme that mixes what it hears into its state",
    "send_probability": "with a scheme whose agents toss a coin to send",
    "perturbation.": "with a problem's own perturbation, or with shrinkage",
    "frame.symbols_per_slot": "without a bench, whose waveform sets its own length",
    "dropout.return_probability": "with a dropout.leave_probability above 0",
    "channel.noise_floor_error_db": "with a scheme that uses the stored noise floor",
    "channel.csi_error_db": "with an aggregator that uses CSI, such as inversion or optimal",
    "channel.phase_error_deg": "with a coherent aggregator, such as inversion or optimal",
    "channel.rician_k_db": 'on the simulated channel with channel.fading = "rician"',
    "channel.phases": 'on the simulated channel with channel.fidelity = "symbol"',
    "channel.coherence_slots": (
        'on the simulated channel with channel.fidelity = "symbol" or channel.coherence_rounds, '
        "and without channel.trace"
    ),
    "channel.coherence_rounds": 'on the simulated channel, unless channel.fading = "static"',
    "channel.fading_correlation": (
        "to the simulated channel's own fading, with channel.coherence_rounds of 1 or more"
    ),
    "channel.fading": "to what is sent over the simulated channel, without channel.trace",
    "channel.reference_distance_m": _FROM_POSITIONS,
    "channel.min_distance_m": _FROM_POSITIONS,
    "channel.path_loss_exponent": _FROM_POSITIONS,
    "channel.": "to what is sent over the simulated channel, and not on a bench or beside `medium`",
    "bench.round_period_s": "on nodes",
    "bench.step_time_s": "on nodes",
    "bench.radios.": "with --nodes and --scheduler",
    "record_limit_bytes": "with --record",
    "": "with the problem, the scheme or the medium that the table belongs to, if that reads it",
}
_FOR_NODES = re.compile(r"round_period_s|step_time_s|radios\.-?\d+\.host")
#: Through these a table is dumped, copied or pickled, and then any of its values may be used.
_READ_ALL = ("__dict__", "__reduce_ex__")


def watched(table: Table, unread: set[str], prefix: str = "") -> Table:
    """A copy of `table` that takes a dotted key out of `unread` when its value is read.

    >>> from sdr_otac import load_experiment
    >>> unread = {"channel.snr_db", "relaxation"}
    >>> watched(load_experiment("solve"), unread).channel.snr_db, unread
    (10.0, {'relaxation'})
    """
    inner = {}
    own_keys = {}
    for name, value in table:
        key = prefix + name
        if key in unread:
            own_keys[name] = key
        elif isinstance(value, Settings) and any(each.startswith(f"{key}.") for each in unread):
            inner[name] = watched(value, unread, f"{key}.")
    copy = table.model_copy(update=inner)
    if _may_derive_values(type(table)):
        unread.difference_update(own_keys.values())
    elif own_keys:
        _note_reads(copy, own_keys, unread)
    return copy


def unwatched(table: Table) -> Table:
    """The table, for a look at its values that is no use of them."""
    values = object.__getattribute__(table, "__dict__")
    return cast(Table, table.__class__.model_construct(**values))


def _note_reads(table: Settings, keys: dict[str, str], unread: set[str]) -> None:
    """Give `table` a class that notes reads, until all `keys`, by attribute, have been read."""
    plain = type(table)

    def note(self: Settings, name: str) -> Any:
        if name == "__class__":  # tables of different classes are never equal
            return plain
        for read in list(keys) if name in _READ_ALL else [name]:
            unread.discard(keys.pop(read, ""))
        if not keys:
            object.__setattr__(self, "__class__", plain)  # from now on a read costs nothing more
        return object.__getattribute__(self, name)

    members = {
        "__getattribute__": note,
        "__module__": plain.__module__,
        "model_config": ConfigDict(defer_build=True),
    }
    object.__setattr__(table, "__class__", type(plain.__name__, (plain,), members))


def _may_derive_values(model: type[Settings]) -> bool:
    """Whether a user's table may have used its keys when it was made, to work out others."""
    if model.__module__.startswith("sdr_otac."):
        return False
    decorators = model.__pydantic_decorators__
    own = decorators.field_validators.keys() - Settings.__pydantic_decorators__.field_validators
    return bool(own or decorators.model_validators or model.__pydantic_post_init__)


def read_in_vain(channel: ChannelSettings) -> set[str]:
    """The dotted keys that have no effect on this simulated channel, though they may be read."""
    if channel.medium != "wmac":
        return set()
    idle = set()
    if channel.trace is not None:
        idle |= {"fading", "rician_k_db", "fading_correlation", "coherence_slots"}
    elif channel.fading == "static":
        idle.add("coherence_rounds")
    if channel.fading != "rician":
        idle.add("rician_k_db")
    return {f"channel.{name}" for name in idle}


def without_effect(
    experiment: Experiment, keys: Iterable[str], is_silent: bool, has_medium_class: bool = False
) -> set[str]:
    """Those of `keys` that have no effect on this experiment, even though they may be read.

    Args:
        is_silent: Whether no agent sent or listened.
        has_medium_class: Whether a class was passed as `medium`. It is given the `[channel]` table.
    """
    channel = experiment.channel
    idle = set()
    # A user's scheme may read the channel's keys for a model of its own.
    is_our_scheme = experiment.scheme_class.__module__.startswith("sdr_otac.")
    if is_our_scheme and is_silent:
        idle.add("channel.")
    if has_medium_class:
        idle.add("channel.medium")
    elif channel.medium in (CUSTOM, ON_BENCH):
        idle |= {"channel.medium", "channel.fidelity"}
        if is_our_scheme:
            names = type(channel).model_fields.keys() - {"noise_floor_error_db"}
            idle |= {f"channel.{name}" for name in names}
    if channel.medium == ON_BENCH:
        idle.add("frame.symbols_per_slot")
    idle |= read_in_vain(channel)
    if experiment.dropout.leave_probability == 0:
        idle.add("dropout.return_probability")
    return {key for key in keys if key.startswith(tuple(idle))}


def only_for_nodes(for_bench: Iterable[str]) -> list[str]:
    """Those of a bench's keys that a run on one host does not use, by their full names.

    >>> only_for_nodes(["rate_hz", "round_period_s", "radios.1.host"])
    ['bench.round_period_s', 'bench.radios.1.host']
    """
    return [f"bench.{key}" for key in for_bench if _FOR_NODES.fullmatch(key)]


def unused_notices(keys: Collection[str]) -> list[Notice]:
    """A warning for each group of `keys`, which says when such keys have an effect."""
    groups: dict[str, list[str]] = {}
    for key in sorted(keys):
        applies = next(text for start, text in _APPLIES.items() if key.startswith(start))
        groups.setdefault(applies, []).append(key)
    notices = []
    for applies, group in groups.items():
        names = ", ".join(group)
        verb = "It applies" if len(group) == 1 else "They apply"
        text = f"{names} had no effect on this run. {verb} only {applies}."
        notices.append(Notice(text, f"unused keys: {names}"))
    return notices
