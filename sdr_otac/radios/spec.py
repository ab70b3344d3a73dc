"""What a driver is given: its entry of the bench file, and what a bench's radios share.

A driver is an entry point in the group `sdr_otac.radios`: a function of a `RadioSpec` and a `Site`
that returns a `Radio`, not yet open.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from typing import Any, Literal, Self, TypeVar

from pydantic import Field, model_validator

from sdr_otac.support.files.settings import Settings
from sdr_otac.support.streams import Streams

Resource = TypeVar("Resource")


class RadioSpec(Settings):
    """One `[[radios]]` table of a bench file. Gains are on the radio's own scale.

    Attributes:
        address: Which device. Drivers of real radios require it, and never search.
        host: The computer that it is plugged into, if there are several: the name of that host's
            Dask worker.
        max_tx_gain_db: The ceiling, which no transmit gain ever passes. Every sender needs one.
        tx_gain_db: The transmit gain without a profile; the ceiling if absent.
        options: Keys that the driver checks.

    >>> RadioSpec(name="left", driver="sim", max_tx_gain_db=0).rx_gain_db
    30.0
    """

    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$")
    driver: str
    address: str | None = None
    host: str | None = Field(default=None, min_length=1, max_length=253)
    receive_only: bool = False
    max_tx_gain_db: float | None = None
    tx_gain_db: float | None = None
    rx_gain_db: float = 30.0
    options: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _keep_under_the_ceiling(self) -> Self:
        if self.receive_only:
            return self
        if self.max_tx_gain_db is None:
            raise ValueError(
                f"({self.name}) needs max_tx_gain_db, its transmit gain ceiling, or receive_only "
                "= true"
            )
        if self.tx_gain_db is not None and self.tx_gain_db > self.max_tx_gain_db:
            raise ValueError(f"({self.name}) has tx_gain_db above max_tx_gain_db")
        return self


@dataclass
class Site:
    """What the radios of one opened bench share.

    Attributes:
        frequency_hz, rate_hz: The carrier and the sample rate of every radio.
        sync: Whether timed radios share a clock by cable, or each has its own.
        air: The bench file's `[air]` table, which simulated and emulated radios check and use.
        streams: This run's randomness. The flaws of simulated radios come from `air` instead, so
            that they stay put.
        resources: Closed after every radio.
    """

    frequency_hz: float
    rate_hz: float
    radios: tuple[RadioSpec, ...]
    sync: Literal["shared", "beacon"] = "beacon"
    air: dict[str, Any] = field(default_factory=dict)
    streams: Streams = field(default_factory=lambda: Streams(0))
    resources: ExitStack = field(default_factory=ExitStack)
    _shared: dict[str, Any] = field(default_factory=dict, repr=False)

    def shared(self, key: str, make: Callable[[], AbstractContextManager[Resource]]) -> Resource:
        """The resource called `key`, which the first driver to ask for it makes."""
        if key not in self._shared:
            self._shared[key] = self.resources.enter_context(make())
        return self._shared[key]
