"""The air that the simulated and emulated radios of one bench share."""

import threading
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from typing import Any, Self

from sdr_otac.radios.spec import Site
from sdr_otac.streams import Streams
from sim_backend.air.interference import Interferers
from sim_backend.air.port import Port
from sim_backend.air.settings import read_air
from sim_backend.air.truth import draw_links, draw_radios, link_power


class Air:
    """Ports, the links between them, and a virtual time that moves only when someone receives or waits.

    Args:
        table: A bench file's `[air]` table, which fixes the links and the hidden flaws.
        names: The radios, in the bench's order.
        streams: The source of noise, jitter, losses and clock origins.

    Attributes:
        lock: Threads hold it around every call to the air or a port.
    """

    def __init__(
        self, table: Mapping[str, Any], names: Sequence[str], frequency_hz: float, rate_hz: float, streams: Streams
    ) -> None:
        self.settings = read_air(table)
        self.frequency_hz = frequency_hz
        self.rate_hz = rate_hz
        self.time_s = 0.0
        self.lock = threading.RLock()
        self.links = draw_links(self.settings, len(names), rate_hz)
        self.interferers = Interferers(
            self.settings.interference, link_power(self.settings), rate_hz, streams.child("interference")
        )
        hidden = draw_radios(self.settings, len(names), rate_hz)
        self.ports = [Port(self, k, hidden[k], streams.child("port", k)) for k in range(len(names))]
        self._names = list(names)

    @classmethod
    def at(cls, site: Site) -> Self:
        """The one air of an opened bench."""
        names = [spec.name for spec in site.radios]
        return site.shared(
            "air", lambda: nullcontext(cls(site.air, names, site.frequency_hz, site.rate_hz, site.streams.child("air")))
        )

    def port(self, name: str) -> Port:
        return self.ports[self._names.index(name)]

    def advance(self, seconds: float) -> None:
        """Let time pass."""
        self.advance_to(self.time_s + seconds)

    def advance_to(self, time_s: float) -> None:
        """Let time pass until `time_s`. It never goes back."""
        self.time_s = max(self.time_s, time_s)

    def radiating(self) -> dict[str, float]:
        """`Port.radiated_power` by name, for each radio that is not silent."""
        powers = {name: port.radiated_power() for name, port in zip(self._names, self.ports, strict=True)}
        return {name: power for name, power in powers.items() if power > 0}
