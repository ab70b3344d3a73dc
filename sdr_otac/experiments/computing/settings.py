"""The keys of `open_air` and `sdr-otac compute`."""

from collections.abc import Iterable
from typing import Literal, Self

from pydantic import Field, model_validator

from sdr_otac.experiments.unused import read_in_vain, unused_notices, watched
from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.method.protocol.mean import MeanSettings
from sdr_otac.method.protocol.medium import Medium
from sdr_otac.method.protocol.repeats import MeanKeys
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import Settings, validate
from sdr_otac.support.notices import Notice

#: The simulated channel holds a gain for every pair of radios.
MOST_RADIOS = 2001


class ComputeSettings(MeanSettings):
    """The `[compute]` table. It holds the defaults for the arguments of `OpenAir.compute`."""

    value_range: tuple[float | list[float], float | list[float]] | None = None


class SlotSettings(Settings):
    """The `[frame]` table: the paper's B, on the simulated channel."""

    symbols_per_slot: int = Field(100, ge=1, le=10**6)


class OpenAirSettings(Settings):
    """Every key but those of a bench.

    Attributes:
        agents: The radios of the simulated channel. By default there are five, or as many as a call
            needs.
    """

    seed: int = Field(0, ge=0, lt=2**63)
    agents: int | None = Field(None, ge=2, le=MOST_RADIOS)
    protocol: Literal["paper", "robust"] = "robust"
    compute: ComputeSettings = ComputeSettings()
    frame: SlotSettings = SlotSettings()
    channel: ChannelSettings = ChannelSettings()

    @model_validator(mode="after")
    def _one_gain_for_each_pair(self) -> Self:
        if self.agents:
            self.channel.check_size(self.agents, "radio")
        return self


class WatchedKeys:
    """Hands out an open air's keys, and notes which of the stated ones are never read.

    Args:
        unread: The stated keys of a medium's own table. Reading a key takes it out.

    Attributes:
        channel: The `[channel]` table.
    """

    def __init__(self, settings: OpenAirSettings, unread: set[str]) -> None:
        self._settings = settings
        self._of_channel = {f"channel.{key}" for key in settings.channel.model_fields_set}
        self._unread = unread
        self._unread |= self._of_channel
        if "level" in settings.compute.model_fields_set:
            self._unread.add("compute.level")
        self.channel = watched(settings.channel, self._unread, prefix="channel.")

    def of_mean(self, even_out: str | None) -> MeanKeys:
        """The keys of one computation, whose argument `even_out` comes before the table's."""
        stated = self._settings.compute
        table = {
            "even_out": stated.even_out if even_out is None else even_out,
            "level": stated.level,
            "reference_slots": stated.reference_slots,
        }
        how = watched(validate(MeanSettings, table, "compute"), self._unread, "compute.")
        return MeanKeys(how, "compute", self._settings.protocol, self.channel)

    def of_pooling(self, even_out: str | None) -> list[Notice]:
        """For another aggregator than `energy`: a warning of the keys that only that reads."""
        stated = self._settings.compute.model_fields_set & {"even_out", "reference_slots"}
        keys = {f"compute.{key}" for key in stated} | self._settings.model_fields_set & {"protocol"}
        if even_out is not None:
            keys.add("compute.even_out")
        return unused_notices(keys)

    def of_channel(self) -> list[Notice]:
        """Where nothing was sent: a warning of the channel's keys that were read all the same."""
        of_frame = {f"frame.{key}" for key in self._settings.frame.model_fields_set}
        return unused_notices(self._of_channel - self.unused(None) | of_frame)

    def unused(self, medium: Medium | None) -> set[str]:
        """The stated keys that have had no effect so far."""
        if not hasattr(medium, "is_simulated"):
            return self._unread
        return self._unread | (self._of_channel & read_in_vain(self._settings.channel))


def refuse_simulator_keys(keys: Iterable[str]) -> None:
    """Beside a bench, refuse the dotted keys that only the simulated channel reads."""
    for key in keys:
        table = key.split(".")[0]
        if table in ("agents", "frame", "channel") and key != "channel.noise_floor_error_db":
            raise InputError(f"{key} has no effect on a bench, whose own keys start with `bench.`.")
