"""The air that the simulated and emulated radios of one bench share."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any, Self

from sdr_otac.radios.spec import Site
from sdr_otac.support.compiled import compile_now
from sdr_otac.support.notices import Notice
from sdr_otac.support.streams import Streams
from sim_backend.air.channel import SharedChannel
from sim_backend.air.port import Port
from sim_backend.air.settings import idle_keys, read_air


class Air(SharedChannel):
    """A channel with a port for each radio.

    Args:
        table: A bench file's `[air]` table, which fixes the links and each radio's impairments.
        names: The radios, in the bench's order.
        streams: The source of noise, fading, jitter, losses and clock origins.

    A signal 12 dB under full scale arrives 15 dB above a noise floor of −45 dBFS:

    >>> import numpy as np
    >>> air = Air({}, ["a", "b"], 915e6, 1e6, Streams(0))
    >>> air.port("a").start_cyclic(np.full(64, 0.25, np.complex64))
    >>> round(20 * np.log10(abs(air.port("b").receive(4096).samples.mean())))
    -30
    """

    def __init__(
        self,
        table: Mapping[str, Any],
        names: Sequence[str],
        frequency_hz: float,
        rate_hz: float,
        streams: Streams,
    ) -> None:
        super().__init__(read_air(table), names, frequency_hz, rate_hz, streams)
        self.ports = [Port(self, k, streams.child("port", k)) for k in range(len(names))]
        # The first capture of an emulated radio must not outlast its driver's patience.
        compile_now("sim_backend.air")
        self._untold = idle_keys(self.settings, rate_hz)

    def take_notices(self) -> list[Notice]:
        """The warnings about its table. Only the first caller gets them, so each is told once."""
        notices = self._untold
        self._untold = []
        return notices

    @classmethod
    def at(cls, site: Site) -> Self:
        """The one air of an opened bench."""
        names = [spec.name for spec in site.radios]
        return site.shared(
            "air",
            lambda: nullcontext(
                cls(site.air, names, site.frequency_hz, site.rate_hz, site.streams.child("air"))
            ),
        )

    def port(self, name: str) -> Port:
        return self.ports[self.names.index(name)]
