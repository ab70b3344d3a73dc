"""`open_air`: radios, or the simulated channel, at the user's disposal."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from sdr_otac.experiments.computing import verdicts
from sdr_otac.experiments.computing.functions import FunctionSource, find_function
from sdr_otac.experiments.computing.radios import RadioKey, as_list, choose_roles, number_in
from sdr_otac.experiments.computing.result import Computation
from sdr_otac.experiments.computing.scaling import as_rows, shared_range
from sdr_otac.experiments.computing.settings import MOST_RADIOS, OpenAirSettings
from sdr_otac.experiments.computing.uncertainty import standard_errors
from sdr_otac.experiments.limits import GIB, memory_limit
from sdr_otac.experiments.sources import split_bench_keys
from sdr_otac.method.protocol.mean import REPEATS_BETWEEN_TRACKING, Averager, MeanSettings
from sdr_otac.method.protocol.medium import Frame, Heard, Medium
from sdr_otac.support import plugins
from sdr_otac.support.arrays import Floats
from sdr_otac.support.errors import InputError, RunError
from sdr_otac.support.files.settings import override, validate
from sdr_otac.support.plugins.hooks import hooks
from sdr_otac.support.streams import Streams

if TYPE_CHECKING:
    from sdr_otac.bench.profile import Profile
    from sdr_otac.bench.settings import BenchSettings
    from sdr_otac.experiments.on_bench import OnBench

REPEATS = 100
_SIMULATED_RADIOS = 5
#: A computation gives up once it has lost so many repeats and heard none.
_HOPELESS_LOSSES = 100


class OpenAir:
    """What `open_air` gives. Radios go by their names, or by their places from 0, and are silent
    between calls.

    Attributes:
        radios: Their names. On the simulated channel these are "0", "1" and so on.
    """

    def __init__(
        self, settings: OpenAirSettings, on_bench: OnBench | None, medium: Medium | None
    ) -> None:
        self._settings = settings
        self._on_bench = on_bench
        self._streams = Streams(settings.seed)
        self._round_index = 0
        self._untracked = 0
        self._closed = False
        if on_bench is not None and medium is not None:
            self._medium = medium
            self.radios = [spec.name for spec in on_bench.settings.radios]
        else:
            self._simulate(settings.stated_radios or _SIMULATED_RADIOS)

    def compute(
        self,
        values: ArrayLike,
        function: FunctionSource = "mean",
        *,
        senders: Iterable[RadioKey] | None = None,
        listener: RadioKey | None = None,
        repeats: int = REPEATS,
        value_range: tuple[ArrayLike, ArrayLike] | None = None,
        even_out: str | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> Computation:
        """Send each row from a radio of its own, all at once, and read f = after(Σₖ before(xₖ)) at
        the listener.

        With a profile, sender k scales its power by min(g)/gₖ, where g are the mean link gains to
        the listener, and all count equally. Without one the sum is weighted by the link gains,
        scaled to a mean of 1.

        >>> with open_air(overrides={"channel.snr_db": 20}) as air:
        ...     air.compute([[1, 20], [2, 30], [3, 40]], "sum", repeats=2000).estimate.round().tolist()
        [6.0, 90.0]

        Args:
            values: (senders, M) numbers of any size and sign.
            function: "sum", "mean", "geometric-mean", "majority", or a pair (before, after) of your
                own. `before` maps one sender's row to the numbers that it sends, and `after` maps
                their sum to the result.
            senders: One radio for each row. By default the first ones.
            listener: By default the last radio.
            repeats: The rounds in which the values are sent. A lost one is not made up.
            value_range: (low, high), for all columns or for each, within which the values are known
                to lie. The error grows with its width. By default it is that of all values, rounded
                outwards. For a pair of your own it is the range of what `before` gives.
            even_out: "profile", "off", or "feedback": senders then follow the link gains that the
                listener measures, as if over an ideal way back, and need no profile for it. By
                default the key `compute.even_out`.
            progress: Is told the repeats done and the repeats in all.

        Returns:
            The estimate, its standard error and the truth.

        Raises:
            InputError: An argument cannot be used. Nothing has been sent.
            RunError: Nothing was heard, or a radio failed.
        """
        values = as_rows(values, "values")
        settings = self._settings
        if isinstance(repeats, str) or (number_in(repeats) or 0) < 1:
            raise InputError(f"repeats must be a whole number from 1, not {repeats!r:.40}.")
        stated = {
            "even_out": even_out or settings.compute.even_out,
            "reference_slots": settings.compute.reference_slots,
        }
        how = validate(MeanSettings, stated, "compute")
        chosen = find_function(function, len(values))
        sent = chosen.sent(values)
        truth = chosen.result(sent.sum(axis=0))
        centre, reach = shared_range(
            sent, chosen, settings.compute.value_range if value_range is None else value_range
        )
        sending, (listening,) = self._roles(
            len(sent), senders, None if listener is None else [listener], False
        )
        averager = Averager(
            sent.shape[1],
            len(sent),
            self._streams.child("code", self._round_index),
            self._gains(sending, listening),
            exact=hooks(self._medium, Medium).exact_link_gains,
            settings=how,
            protocol=settings.protocol,
        )
        uses = self._channel_uses(len(sent), averager.slots)
        first_round = self._round_index
        lost = self._repeat(
            averager, (sent - centre) / reach, sending, listening, int(repeats), progress
        )

        reading = verdicts.audible(averager.read(), averager.heard)
        standard_error, scatter = standard_errors(chosen, reading, sent, centre, reach)
        estimate = chosen.result((centre + reach * reading.mean) * float(len(sent)))
        names = [self.radios[place] for place in sending]
        warnings = [
            *verdicts.doubts(
                reading,
                names,
                lost,
                repeats,
                evened=averager.evened,
                uncalibrated=self._uncalibrated,
            ),
            *([] if self._on_bench is None else self._on_bench.warnings),
        ]
        if unusable := np.count_nonzero(~np.isfinite(estimate)):
            warnings.append(
                f"The second map gave no number for {unusable:,} of the sums, which noise has "
                "moved."
            )
        return Computation(
            function=chosen.name,
            estimate=estimate,
            truth=truth,
            standard_error=standard_error,
            scatter=scatter,
            weighted=not averager.evened,
            weights=len(sent) * reading.weights,
            senders=names,
            listener=self.radios[listening],
            repeats=int(repeats),
            counted=averager.counted,
            lost_by_reason=lost,
            channel_uses=(self._round_index - first_round) * uses,
            bench=None if self._on_bench is None else self._on_bench.name,
            seed=settings.seed,
            warnings=warnings,
        )

    def exchange(
        self,
        powers: ArrayLike,
        *,
        senders: Iterable[RadioKey] | None = None,
        listeners: Iterable[RadioKey] | None = None,
    ) -> Heard:
        """Send one round of raw slot powers, with no code and no evening out.

        Args:
            powers: (senders, slots) fractions of the peak, from 0 to 1.
            senders: One radio for each row. By default the first ones.
            listeners: By default all others.

        Returns:
            `energies`, (listeners, slots) in the order given, with the mean Σ link gain × power +
            noise. `lost` has the reason, by the radio's place, for each listener whose row must be
            ignored.
        """
        powers = as_rows(powers, "powers")
        for row, slot in np.argwhere((powers < 0) | (powers > 1))[:1]:
            raise InputError(
                f"Powers run from 0 to 1, and row {row} has {powers[row, slot]:g} in slot {slot}."
            )
        sending, listening = self._roles(len(powers), senders, listeners, True)
        self._channel_uses(len(sending) + len(listening), powers.shape[1])
        return self._carry(powers.astype(np.float32), sending, listening)

    def _repeat(
        self,
        averager: Averager,
        values: Floats,
        sending: list[int],
        listening: int,
        repeats: int,
        progress: Callable[[int, int], None] | None,
    ) -> dict[str, int]:
        """Send the values, and return the repeats that were lost, by reason."""
        floor = None
        lost = Counter[str]()
        places = np.arange(len(sending))
        if averager.code.needs_noise_power:
            error_db = self._settings.channel.noise_floor_error_db
            floor = float(self._medium.assumed_channel().noise_power[listening]) * 10 ** (
                error_db / 10
            )
        bench = None if self._on_bench is None else self._on_bench.settings
        tracks = (
            bench is not None
            and bench.waveform_class(bench.waveform_settings, averager.slots).max_shift > 0
        )
        for repeat in range(repeats):
            if tracks:
                self._track_carriers(averager.slots, [listening, *sending])
            heard = self._carry(averager.send(values, places, repeat), sending, [listening])
            if heard.lost or len(heard.silent):
                lost[str(heard.lost.get(listening, "no_frame"))] += 1
            else:
                averager.hear(heard.energies[0], repeat, floor)
            if not averager.heard and repeat + 1 in (repeats, _HOPELESS_LOSSES):
                raise RunError(
                    "Nothing was heard: every repeat was lost "
                    f"{verdicts.losses(lost, self._uncalibrated)}"
                )
            if progress is not None:
                progress(repeat + 1, repeats)
        return dict(sorted(lost.items()))

    def _track_carriers(self, slots: int, radios: list[int]) -> None:
        """When it is due, the first of `radios` that can transmit sends a frame of silent slots to
        the others.
        """
        if self._untracked == REPEATS_BETWEEN_TRACKING:
            leader = next(
                radio
                for radio in radios
                if self._medium.can_send is None or self._medium.can_send[radio]
            )
            self._carry(
                np.zeros((1, slots), np.float32),
                [leader],
                [radio for radio in radios if radio != leader],
            )
            self._untracked = 0
        self._untracked += 1

    def _carry(self, powers: Floats, sending: list[int], listening: list[int]) -> Heard:
        """One round. A medium takes its radios in rising order."""
        order = np.argsort(sending)
        symbols = self._settings.frame.symbols_per_slot
        frame = Frame(
            self._round_index, np.sort(sending), np.sort(listening), powers[order], symbols
        )
        self._round_index += 1
        heard = self._medium.exchange(frame)
        return Heard(
            heard.energies[np.searchsorted(frame.listeners, listening)], heard.lost, heard.silent
        )

    @property
    def _uncalibrated(self) -> bool:
        return self._on_bench is not None and self._on_bench.profile is None

    def _roles(
        self,
        rows: int,
        senders: Iterable[RadioKey] | None,
        listeners: Iterable[RadioKey] | None,
        all_listen: bool,
    ) -> tuple[list[int], list[int]]:
        if self._closed:
            raise InputError("The air is closed. Use it inside `with open_air(...) as air:`.")
        sides = [None if side is None else as_list(side) for side in (senders, listeners)]
        if self._on_bench is None and self._settings.stated_radios is None:
            named = [number_in(radio) or 0 for side in sides for radio in side or ()]
            needed = max(rows + len(sides[1] or [0]), max(named, default=0) + 1)
            if needed > MOST_RADIOS:
                raise InputError(
                    f"The simulated channel has up to {MOST_RADIOS:,} radios, and this needs "
                    f"{needed:,}."
                )
            if needed > len(self.radios):
                self._simulate(needed)
        return choose_roles(
            self.radios, self._medium.can_send, rows, sides[0], sides[1], all_listen=all_listen
        )

    def _simulate(self, radios: int) -> None:
        channel = self._settings.channel
        streams = self._streams.child("channel", radios)
        self._medium = plugins.load("media", channel.medium)(channel, radios, streams)
        self.radios = [str(place) for place in range(radios)]

    def _gains(self, sending: list[int], listening: int) -> Floats | None:
        known = hooks(self._medium, Medium).link_gains()
        if known is None:
            return None
        gains = known[listening, sending].astype(float)
        if not gains.all():
            source = "channel.gains" if self._on_bench is None else "The profile"
            raise InputError(
                f"{source} has no link from radio {self.radios[sending[gains.argmin()]]} to radio "
                f"{self.radios[listening]}. Choose other radios."
            )
        return gains

    def _channel_uses(self, radios: int, slots: int) -> int:
        """Those of one round, after checking that it fits in memory and in the waveform's frames."""
        symbols = self._settings.frame.symbols_per_slot
        by_symbol = self._on_bench is None and (
            self._settings.channel.fidelity == "symbol" or radios == 1
        )
        needed = 32 * radios * slots + 24 * by_symbol * symbols * radios * (slots + radios)
        if needed > (limit := memory_limit()):
            raise InputError(
                f"This needs about {needed / GIB:,.1f} GiB of memory, and the limit here is "
                f"{limit / GIB:.1f} GiB. Use fewer senders, values or symbols."
            )
        return self._medium.channel_uses(slots, symbols)


@contextmanager
def open_air(
    bench: str | Path | BenchSettings | None = None,
    profile: str | Path | Profile | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
) -> Iterator[OpenAir]:
    """Open a bench's radios, or else the simulated channel. On any exit the radios are silenced and
    closed.

    >>> with open_air("sim-clean") as air:
    ...     air.radios[-1], air.exchange([[1.0, 0.5, 0.0]], listeners=[4]).energies.shape
    ('sim4', (1, 3))

    Args:
        bench: A bench preset or file.
        profile: Its calibration, by which senders even out their link gains.
        overrides: Values by dotted key: `seed`, `protocol` and `compute.*`; on a bench `bench.*`;
            and on the simulated channel `agents`, `channel.*` and `frame.symbols_per_slot`.

    Returns:
        A context manager that gives an `OpenAir`.
    """
    keys, for_bench = split_bench_keys(overrides or {})
    settings = validate(OpenAirSettings, override({}, keys), "The settings")
    with ExitStack() as stack:
        on_bench = None
        medium = None
        if bench is not None:
            from sdr_otac.experiments.on_bench import OnBench

            for key in keys:
                if (
                    key.split(".")[0] in ("agents", "frame", "channel")
                    and key != "channel.noise_floor_error_db"
                ):
                    raise InputError(
                        f"{key} has no effect on a bench, whose own keys start with `bench.`."
                    )
            on_bench = OnBench.load(bench, for_bench, profile)
            medium = stack.enter_context(
                on_bench.medium(None, None)(0, Streams(settings.seed).child("channel"))
            )
        elif profile is not None or for_bench:
            what = "A profile" if profile is not None else f"The key bench.{next(iter(for_bench))}"
            raise InputError(f"{what} needs radios: add --bench.")
        air = OpenAir(settings, on_bench, medium)
        stack.callback(setattr, air, "_closed", True)
        yield air
