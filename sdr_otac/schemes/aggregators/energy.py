"""`energy`: a mean from slot energies, with no CSI, no common phase and no stored noise floor."""

from math import ceil
from typing import Literal

import numpy as np
from pydantic import Field

from sdr_otac.method.aggregation.base import Aggregator
from sdr_otac.method.aggregation.link import AirLink
from sdr_otac.method.protocol.level import Budget, best_level
from sdr_otac.method.protocol.repeats import CALIBRATE, known_noise
from sdr_otac.support.arrays import Floats, Ints
from sdr_otac.support.files.settings import Settings
from sdr_otac.support.notices import Notice

_VALUES_PER_REFERENCE = 8
_REFERENCES_PER_PROBE = 4
_FEWEST_REFERENCES = 4
_MOST_REFERENCES = 1000
#: With so many symbols in the lit reference slots, the ratio's bias is well under 1 %.
_REFERENCE_SYMBOLS = 32
#: Under this mean of v′²/(v′² + s²), the estimate is some 10 % too small.
_LEAST_SIGNAL_SHARE = 0.8
#: The senders are named if their counts differ from 1 by this much, RMS.
_MOST_UNEVEN = 0.15
#: The scatter of fewer rounds' probes is too rough to hold anything against a sender.
_FEWEST_READINGS = 4


class EnergySettings(Settings):
    """The `[energy]` table, for a mean of values that are new in each round.

    Attributes:
        even_out: Whether senders scale their power by their mean link gains, if they know them.
        level: The power with which they then arrive: that of the least MSE, or the weakest link's.
        reference_slots: The lit slots that measure the total link gain, and as many silent ones.
    """

    even_out: Literal["profile", "off"] = "profile"
    level: Literal["least-mse", "weakest"] = "least-mse"
    reference_slots: int | None = Field(None, ge=2, le=10**6)


class Energy(Aggregator):
    """A value u takes a pair of slots, with the powers max(u, 0) and max(−u, 0).

    The difference of their energies estimates v = Σgₖuₖ, and the noise floor cancels in it. Some
    pairs carry a 1 from everybody, and their mean estimates v′ = Σgₖ, with the variance s². Then

        estimate = v·v′/(v′² + s²) ≈ Σgₖuₖ/Σgₖ,

    where s² takes off the bias of a plain ratio, and keeps it finite in a deep fade.

    Slots have whole symbols. What is then left of the budget gives some values a second pair. The
    slots' order, and those values, are drawn anew in each round. Unless the gains are exact, a few
    pairs are probes, which carry a 1 from one sender and show how much it counts.
    """

    Settings = EnergySettings
    table = "energy"

    @classmethod
    def _pools_repeats(cls) -> bool:
        return cls is Energy  # a subclass's methods would not be called

    def start(self) -> None:
        size = self.dimension
        senders = len(self.link.parties.senders)
        self._references = self.settings.reference_slots or self._default_references()
        self._probes = 0
        if senders > 1 and not self.link.medium.exact_link_gains:
            self._probes = ceil(self._references / _REFERENCES_PER_PROBE)
        pairs = size + self._references + self._probes
        self._symbols = max(self.channel_uses // (2 * pairs), 1)
        self._copies = 0
        if not self.link.meter.is_on_radios:  # where a waveform sets the length, and not a budget
            spare = max(self.channel_uses // (2 * self._symbols) - pairs, 0)
            self._copies = min(spare, size)
            if self.settings.reference_slots is None:
                self._references += spare - self._copies
        self.slots = 2 * (size + self._copies + self._references + self._probes)

        self._planned_gains: Floats | None = None
        self._scales: Floats = np.ones(senders)
        # For each sender: how often its count was read, their sum, and the sum of their squares.
        self._counts = np.zeros((3, senders))
        self._rounds_heard = 0
        self._signal_shares = 0.0

    def _default_references(self) -> int:
        symbols = max(self.channel_uses // (2 * self.dimension), 1)
        wanted = max(self.dimension // _VALUES_PER_REFERENCE, _REFERENCE_SYMBOLS // symbols)
        wanted = min(max(wanted, _FEWEST_REFERENCES), _MOST_REFERENCES)
        # Do with fewer, if that keeps to the budget and leaves room for probes.
        spare = self.channel_uses // 2 - self.dimension
        fitting = spare * _REFERENCES_PER_PROBE // (_REFERENCES_PER_PROBE + 1)
        return min(wanted, fitting) if fitting >= max(wanted // 8, _FEWEST_REFERENCES) else wanted

    def mean(self, values: Floats, link: AirLink) -> Floats | None:
        generator = link.generator()
        copied = generator.choice(self.dimension, self._copies, replace=False, shuffle=False)
        order = generator.permutation(self.slots)
        plus, minus = order.reshape(2, -1)
        turns = link.round_index * self._probes + np.arange(self._probes)
        probed = turns % len(self._scales)
        gains = link.all_gains
        self._plan(gains)

        # Each slot fetches its power, which is three times as fast as scattering the powers.
        sources = np.empty_like(order)
        sources[order] = np.arange(self.slots)
        powers = np.empty((len(values), self.slots), np.float32)
        references = np.ones(self._references)
        for row, place in enumerate(link.places):
            parts = [values[row], values[row].take(copied), references, probed == place]
            sent = np.concatenate(parts, dtype=np.float32) * np.float32(self._scales[place])
            np.concatenate([sent, -sent]).take(sources, out=powers[row], mode="clip")
        np.maximum(powers, 0, out=powers)
        energies = link.energies(powers, self._symbols)
        if not link.heard:
            return None

        ends = np.cumsum([self.dimension, self._copies, self._references])
        sums, copies, totals, probes = np.split(energies[plus] - energies[minus], ends)
        sums[copied] = (sums[copied] + copies) / 2
        total = totals.mean()
        silent = energies[minus[ends[1] : ends[2]]].mean()
        link.weigh(float(silent + total), float(silent))
        self._rounds_heard += 1
        if total <= 0:
            return None
        inverse = total / (total**2 + totals.var(ddof=1) / len(totals))
        self._signal_shares += float(total * inverse)

        if self._probes:
            self._count(probed, link.senders * probes * inverse)
        elif gains is not None:
            arrived = gains * self._scales * link.present
            self._count(np.arange(len(gains)), link.senders * arrived / max(arrived.sum(), 1e-300))
        return sums * inverse

    def _plan(self, gains: Floats | None) -> None:
        """Senders turn down to a common level, which each works out alone from the mean gains."""
        if gains is None or not gains.any() or self.settings.even_out == "off":
            return
        if self._planned_gains is not None and np.array_equal(gains, self._planned_gains):
            return
        level = float(gains[gains > 0].min())
        if self.settings.level == "least-mse":
            medium = self.link.medium
            uses = medium.channel_uses(self.slots, self._symbols)
            samples = self.link.antennas * uses / self.slots
            known = known_noise(medium, self.slots, samples)
            noise = 0.0 if known is None else known[self.link.parties.listener]
            scatter = float(np.hypot(noise, medium.sender_spill * gains.sum()))
            if scatter:
                budget = Budget(
                    scatter,
                    samples,
                    max(self.link.memory_rounds, self.link.repeats),
                    self._references,
                )
                level = best_level(gains, budget)
        self._planned_gains = gains
        self._scales = level / np.maximum(gains, level)

    def _count(self, places: Ints, counts: Floats) -> None:
        """Note how many times these senders counted, unless they were absent."""
        # The probes of one round may share a fade, so they make one reading.
        probes = np.bincount(places, minlength=len(self._scales))
        means = np.bincount(places, counts, len(probes)) / np.maximum(probes, 1)
        is_read = self.link.present & (probes > 0)
        self._counts += is_read * means ** np.arange(3)[:, None]

    def warnings(self) -> list[str]:
        return [*self._faint_references(), *self._unequal_senders()]

    def _faint_references(self) -> list[Notice]:
        if self._signal_shares >= _LEAST_SIGNAL_SHARE * self._rounds_heard:
            return []
        text = (
            "The reference slots were heard faintly, so the estimates are too small, or missing. "
            "Raise the SNR, the channel uses or energy.reference_slots."
        )
        return [Notice(text, "faint references", size=1 - self._signal_shares / self._rounds_heard)]

    def _unequal_senders(self) -> list[Notice]:
        places = np.flatnonzero(self._counts[0] >= (_FEWEST_READINGS if self._probes else 1))
        if len(places) == 0:
            return []
        readings, sums, squares = self._counts[:, places]
        counts = sums / readings
        scatter = (squares - readings * counts**2).clip(0) / np.maximum(readings - 1, 1)
        errors = np.sqrt(np.maximum(scatter, scatter.mean()) / readings)
        # Only what lies beyond three standard errors is held against a sender.
        excess = np.maximum(np.abs(counts - 1) - 3 * errors, 0)
        spread = float(np.sqrt(np.mean(excess**2)))
        if spread <= _MOST_UNEVEN:
            return []
        names = np.array(self.link.parties.sender_names)[places]
        text = (
            f"The senders did not count equally: radio {names[counts.argmin()]} counted "
            f"{max(counts.min(), 0):.2f} times, and radio {names[counts.argmax()]} "
            f"{counts.max():.2f} times. {self._advice()}"
        )
        return [Notice(text, "unequal senders", size=spread)]

    def _advice(self) -> str:
        if self.link.all_gains is None:
            return f"They do not know their link gains: {CALIBRATE}."
        if self.settings.even_out == "off":
            return 'Set energy.even_out = "profile".'
        return (
            "Some links are too weak, or not what the senders take them for. Raise the SNR, choose "
            'another listener, or set energy.level = "weakest", which gives more noise.'
        )
