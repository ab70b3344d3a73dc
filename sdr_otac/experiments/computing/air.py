"""`open_air`: radios, or the simulated channel, at the user's disposal."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from sdr_otac.experiments import media
from sdr_otac.experiments.aggregators import take_aggregators
from sdr_otac.experiments.computing import verdicts
from sdr_otac.experiments.computing.arrays import as_rows
from sdr_otac.experiments.computing.backends import Backend, BenchBackend, SimulatedBackend
from sdr_otac.experiments.computing.functions import FunctionSource
from sdr_otac.experiments.computing.radios import (
    BEST,
    RadioKey,
    as_list,
    best_listener,
    choose_roles,
    number_in,
    radios_needed,
)
from sdr_otac.experiments.computing.result import Computation, with_notices
from sdr_otac.experiments.computing.rounds import Progress, Rounds, Spent
from sdr_otac.experiments.computing.settings import (
    OpenAirSettings,
    WatchedKeys,
    refuse_simulator_keys,
)
from sdr_otac.experiments.computing.task import Task
from sdr_otac.experiments.computing.uncertainty import standard_errors
from sdr_otac.experiments.limits import GIB, memory_limit
from sdr_otac.experiments.media import GivenMedium, MediumMaker, take_medium
from sdr_otac.experiments.settings import DEFAULT_AGGREGATOR
from sdr_otac.experiments.sources import refuse_bench_keys, split_bench_keys
from sdr_otac.experiments.unused import only_for_nodes, unused_notices
from sdr_otac.method.aggregation.averaged import AveragedMean
from sdr_otac.method.aggregation.single import ChosenAggregator, SingleMean
from sdr_otac.method.protocol.doubts import doubts
from sdr_otac.method.protocol.mean import MeanEstimate
from sdr_otac.method.protocol.medium import Heard, Medium
from sdr_otac.method.protocol.repeats import CALIBRATE, MeanKeys, Parties, RepeatedMean, known_noise
from sdr_otac.method.protocol.unheard import nothing_heard
from sdr_otac.support import plugins
from sdr_otac.support.errors import InputError, RunError
from sdr_otac.support.files.settings import override, validate
from sdr_otac.support.notices import Notice, Severity
from sdr_otac.support.plugins.members import members_of
from sdr_otac.support.streams import Streams

if TYPE_CHECKING:
    from sdr_otac.bench.profile import Profile
    from sdr_otac.bench.settings import BenchSettings
    from sdr_otac.experiments.on_bench import OnBench

REPEATS = 100
#: The radios' noise is compared in frames of so many slots. Its ratios hardly depend on that.
_USUAL_SLOTS = 16


class OpenAir:
    """What `open_air` gives: radios that send on request, and are silent between calls.

    A radio goes by its name, or by its place from 0.

    >>> with open_air(overrides={"agents": 3}) as air:
    ...     air.radios
    ['0', '1', '2']
    """

    def __init__(
        self,
        settings: OpenAirSettings,
        on_bench: OnBench | None,
        medium: Medium | None,
        make_medium: MediumMaker | None = None,
        unread_keys: set[str] | None = None,
        aggregator: ChosenAggregator | None = None,
    ) -> None:
        self._aggregator = aggregator or take_aggregators([DEFAULT_AGGREGATOR], {}, (), set())[0]
        self._settings = settings
        self._keys = WatchedKeys(settings, set() if unread_keys is None else unread_keys)
        self._backend: Backend
        if on_bench is not None and medium is not None:
            self._backend = BenchBackend(on_bench, medium)
        else:
            make_medium = make_medium or partial(media.make_medium, tables={})
            self._backend = SimulatedBackend(settings, self._keys.channel, make_medium)
        self._streams = Streams(settings.seed)
        self._rounds = Rounds(settings.frame.symbols_per_slot)
        self._closed = False

    @property
    def radios(self) -> list[str]:
        """Their names. On the simulated channel these are "0", "1" and so on."""
        return self._backend.radios

    @property
    def _medium(self) -> Medium:
        return self._backend.medium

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
        progress: Progress | None = None,
    ) -> Computation:
        """Send each row xₖ from a radio of its own, all at once, and read after(Σₖ before(xₖ)).

        With a profile, sender k scales its power by min(1, c/gₖ), where g are the mean link gains
        to the listener. The level c is min(g), so that all count equally, unless a higher one gives
        a clearly smaller MSE. Without a profile the sum is weighted by the link gains, scaled to a
        mean of 1.

        >>> with open_air(overrides={"channel.snr_db": 20}) as air:
        ...     result = air.compute([[1, 20], [2, 30], [3, 40]], "sum", repeats=2000)
        >>> result.estimate.round().tolist()
        [6.0, 90.0]

        Args:
            values: (senders, M) real numbers of any size and sign. None may be missing or masked.
            function: "sum", "mean", "geometric-mean", "majority", or a pair (before, after) of your
                own. `before` maps one sender's row to the numbers that it sends, and `after` maps
                their sum to the result.
            senders: One radio for each row. By default the first ones.
            listener: By default the last radio. "best" is the one whose weakest link from the
                senders has the highest SNR, by the profile.
            repeats: The rounds in which the values are sent. A lost one is not made up.
            value_range: (low, high), for all columns or for each, within which the values are known
                to lie. The error grows with its width. For a pair of your own it is the range of
                what `before` gives. By default it is that of all values, rounded outwards, which
                no real radio would know.
            even_out: "profile", "off", "pilot" or "feedback". With "pilot", senders measure their
                links from a pilot of the listener's. With "feedback" they follow what the listener
                measures, as if over an ideal return link, and need no profile. By default the key
                `compute.even_out`.
            progress: Is told the repeats done and the repeats in all.

        Returns:
            The estimate, its standard error, the truth, and any reasons for doubt.

        Raises:
            InputError: An argument cannot be used. Nothing has been sent.
            RunError: Nothing was heard, or a radio failed.
        """
        if value_range is None:
            value_range = self._settings.compute.value_range
        task = Task(values, function, value_range)
        repeats = _checked_repeats(repeats)
        keys = self._keys.of_mean(even_out)
        listeners = None if listener is None else [listener]
        notices = []
        if isinstance(listener, str) and listener == BEST:
            if BEST in self.radios:
                text = f'The radio named "{BEST}" listened. Rename it to have a listener chosen.'
                notices.append(Notice(text, "listener not chosen", Severity.NOTE))
            else:
                senders = None if senders is None else as_list(senders)
                listeners = [self._best_listener(task.senders, senders, keys)]
        sending, listening = self._roles(task.senders, senders, listeners, all_listen=False)
        parties = Parties(sending, listening[0], self.radios)
        streams = self._streams.child("code", self._rounds.index)
        if not self._aggregator.kind._pools_repeats():
            unused = self._keys.of_pooling(even_out)
            result = self._average(task, parties, streams, repeats, progress)
            return with_notices(result, [*notices, *unused])
        mean = RepeatedMean(self._medium, parties, task.value_range, keys, streams)
        self._check_size(task.senders, mean.averager.slots)
        mean.plan(repeats, self._settings.frame.symbols_per_slot)
        mean.stored_floor()  # a bench measures it now, or refuses before anything is sent

        self._backend.forget_incidents([*sending, *listening])
        tracks = self._backend.follows_carriers(mean.averager.slots)
        self._rounds.begin(self._medium, len(self.radios), tracks_carriers=tracks)
        spent = self._rounds.repeat(mean, task.sent, repeats, progress)
        return with_notices(self._conclude(task, mean, spent), notices)

    def exchange(
        self,
        powers: ArrayLike,
        *,
        senders: Iterable[RadioKey] | None = None,
        listeners: Iterable[RadioKey] | None = None,
    ) -> Heard:
        """Send one round of raw slot powers, with no code and no evening out.

        >>> with open_air(overrides={"frame.symbols_per_slot": 10**6}) as air:  # gain 10, noise 1
        ...     air.exchange([[1, 0], [1, 0]], listeners=[4]).energies.round().tolist()
        [[21.0, 1.0]]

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
        is_outside = (powers < 0) | (powers > 1)
        if is_outside.any():
            row, slot = np.argwhere(is_outside)[0]
            raise InputError(
                f"Powers run from 0 to 1, and row {row} has {powers[row, slot]:g} in slot {slot}."
            )
        sending, listening = self._roles(len(powers), senders, listeners, all_listen=True)
        self._check_size(len(sending) + len(listening), slots=powers.shape[1])
        self._rounds.begin(self._medium, len(self.radios))
        return self._rounds.carry(powers.astype(np.float32), sending, listening)

    def _average(
        self,
        task: Task,
        parties: Parties,
        streams: Streams,
        repeats: int,
        progress: Progress | None,
    ) -> Computation:
        """The result of an aggregator whose repeats each stand alone, with B uses for a value."""
        dimension = task.sent.shape[1]
        self._rounds.begin(self._medium, len(self.radios))
        link = self._rounds.link(parties, self._keys.channel, streams)
        budget = dimension * self._settings.frame.symbols_per_slot
        single = SingleMean(self._aggregator, link, dimension, budget)
        frames = single.aggregator.frame_slots()
        for slots in frames:
            self._check_size(task.senders, slots)
        mean = AveragedMean(single, repeats)
        self._backend.forget_incidents([*parties.senders, parties.listener])
        tracks = bool(frames) and self._backend.follows_carriers(frames[0])
        values = task.value_range.to_unit(task.sent)
        with plugins.located_errors():
            spent = self._rounds.average(mean, values, frames[0] if tracks else 0, progress)
            notices = [*single.notices(), *verdicts.only_noise(link.meter.tally)]

        reading = mean.read()
        failures = [each for each in notices if each.severity == Severity.FAILURE]
        if reading is None or failures:
            self._fail(failures[0] if failures else mean.failure("repeat"), spent)
        if not spent.channel_uses:
            notices += self._keys.of_channel()
        notices += verdicts.biased(values, reading, mean.counted, single.name)
        notices.append(verdicts.no_standard_error(single.name))
        result = self._result(task, reading, parties, spent, notices)
        return replace(result, counted=mean.counted, power_limit=single.aggregator.power_limit)

    def _conclude(self, task: Task, mean: RepeatedMean, spent: Spent) -> Computation:
        """The result of repeats that were pooled."""
        reading = mean.read(self._settings.frame.symbols_per_slot)
        if reading is None or reading.is_noise:
            self._fail(mean.failure(reading, "repeat"), spent)
        return replace(
            self._result(task, reading, mean.parties, spent, doubts(mean, reading, "repeat")),
            weighted=not mean.averager.evened,
            counted=mean.averager.counted,
            weak_senders=mean.weak_senders(reading),
        )

    def _fail(self, only_noise: Notice | None, spent: Spent) -> NoReturn:
        """Raise `RunError`, since nothing was heard, or only noise."""
        remedy = verdicts.advice_on_losses(self._backend.needs_profile)
        failure = only_noise or nothing_heard("repeat", lost=spent.lost, remedy=remedy)
        # The medium may know the cause, such as a radio that was dropped.
        raise RunError("\n".join([failure, *self._backend.notices()]))

    def _result(
        self,
        task: Task,
        reading: MeanEstimate,
        parties: Parties,
        spent: Spent,
        of_mean: list[Notice],
    ) -> Computation:
        """All of a result that does not depend on how the repeats were put together."""
        estimate = task.estimate(reading)
        standard_error, scatter = standard_errors(
            task.function, reading, task.sent, task.value_range
        )
        notices = [
            *verdicts.lost_repeats(spent.lost, spent.repeats, self._backend.needs_profile),
            *of_mean,
            *verdicts.missing_numbers(estimate),
            *task.notices(reading, standard_error),
            *unused_notices(self._keys.unused(self._medium)),
            *self._backend.notices(),
        ]
        result = Computation(
            function=task.function.name,
            estimate=estimate,
            truth=task.truth,
            standard_error=standard_error,
            scatter=scatter,
            weighted=False,
            weights=task.senders * reading.weights,
            senders=parties.sender_names,
            listener=self.radios[parties.listener],
            repeats=spent.repeats,
            counted=spent.repeats,
            lost_by_reason=spent.lost,
            channel_uses=spent.channel_uses,
            bench=self._backend.bench_name,
            seed=self._settings.seed,
            warnings=[],
            value_range=task.range_ends,
            range_source=task.range_source,
            power_scales=spent.power_scales,
            tx_energy=spent.tx_energy,
            aggregator=self._aggregator.name,
            pilot_uses=spent.pilot_uses,
        )
        return with_notices(result, notices)

    def _best_listener(self, rows: int, senders: list[RadioKey] | None, keys: MeanKeys) -> int:
        """The place of the radio that `listener="best"` stands for."""
        self._make_room(rows, senders, None)
        medium = members_of(self._medium, Medium)
        gains = medium.link_gains()
        if gains is None:
            remedy = CALIBRATE if self._backend.needs_profile else "give the medium link_gains()"
            raise InputError(f"The best listener is found from the mean link gains: {remedy}.")
        # A link's gain includes its listener's receive gain, which lifts the noise as well.
        noise = known_noise(medium, _USUAL_SLOTS, self._settings.frame.symbols_per_slot)
        snrs = gains
        spill = 0.0
        if noise is not None and noise.all():
            snrs = gains / noise[:, None]
            spill = medium.sender_spill
        must_send = keys.settings.even_out == "pilot"
        return best_listener(
            self.radios, medium.can_send, rows, senders, snrs, spill=spill, must_send=must_send
        )

    def _roles(
        self,
        rows: int,
        senders: Iterable[RadioKey] | None,
        listeners: Iterable[RadioKey] | None,
        *,
        all_listen: bool,
    ) -> tuple[list[int], list[int]]:
        """The places of the senders and the listeners."""
        senders = None if senders is None else as_list(senders)
        listeners = None if listeners is None else as_list(listeners)
        self._make_room(rows, senders, listeners)
        can_send = self._medium.can_send
        return choose_roles(self.radios, can_send, rows, senders, listeners, all_listen=all_listen)

    def _make_room(
        self, rows: int, senders: list[RadioKey] | None, listeners: list[RadioKey] | None
    ) -> None:
        """Refuse a closed air. The simulated channel grows to hold these radios."""
        if self._closed:
            raise InputError("The air is closed. Use it inside `with open_air(...) as air:`.")
        needed = radios_needed(rows, senders, listeners)
        self._backend.make_room(needed, has_sent=self._rounds.index > 0)

    def _check_size(self, radios: int, slots: int) -> None:
        """Refuse a round that fits neither in memory nor in the waveform's frames."""
        needed_bytes = 32 * radios * slots + self._backend.bytes_needed(radios, slots)
        limit_bytes = memory_limit()
        if needed_bytes > limit_bytes:
            raise InputError(
                f"This needs about {needed_bytes / GIB:,.1f} GiB of memory, and the limit here is "
                f"{limit_bytes / GIB:.1f} GiB. Use fewer senders, values or symbols."
            )
        # A bench refuses a frame that it cannot build.
        self._medium.channel_uses(slots, self._settings.frame.symbols_per_slot)


def _checked_repeats(repeats: object) -> int:
    count = None if isinstance(repeats, str) else number_in(repeats)
    if count is None or count < 1:
        raise InputError(f"repeats must be a whole number from 1, not {repeats!r:.40}.")
    return count


@contextmanager
def open_air(
    bench: str | Path | BenchSettings | None = None,
    profile: str | Path | Profile | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    medium: GivenMedium | None = None,
) -> Iterator[OpenAir]:
    """Open a bench's radios, or else the simulated channel.

    On any exit the radios are silenced and closed.

    >>> with open_air("sim-clean") as air:
    ...     air.radios[-1], air.exchange([[1.0, 0.5, 0.0]], listeners=[4]).energies.shape
    ('sim4', (1, 3))

    Args:
        bench: A bench preset or file.
        profile: Its calibration, by which senders even out their link gains.
        overrides: Values by dotted key: `seed`, `protocol`, `compute.*`, and `aggregator` with its
            table; on a bench `bench.*`; and on the simulated channel `agents`, `channel.*` and
            `frame.symbols_per_slot`. `aggregator` may also be a class.
        medium: Your own, as for `run`, in place of the simulated channel.

    Returns:
        A context manager that gives an `OpenAir`.

    Raises:
        InputError: A key is unknown, or is not one for this kind of medium.
    """
    keys, bench_keys = split_bench_keys(overrides or {})
    if bench is not None:
        if medium is not None:
            raise InputError("Pass a bench or a medium, not both.")
        refuse_simulator_keys(keys)
    elif profile is not None:
        raise InputError("A profile needs radios: add --bench.")
    else:
        refuse_bench_keys(bench_keys)

    with ExitStack() as stack:
        unread = set[str]()  # of the medium's and the aggregator's own tables
        keys, make_medium = take_medium(keys, medium, OpenAirSettings.model_fields, stack, unread)
        tables = override({}, keys)
        wanted = [tables.pop("aggregator", DEFAULT_AGGREGATOR)]
        (aggregator,) = take_aggregators(wanted, tables, OpenAirSettings.model_fields, unread)
        settings = validate(OpenAirSettings, tables, "The settings")
        on_bench = None
        radios = None
        if bench is not None:
            from sdr_otac.experiments.on_bench import OnBench

            on_bench = OnBench.load(bench, bench_keys, profile)
            on_bench.warnings += unused_notices(only_for_nodes(bench_keys))
            open_run = on_bench.medium(recordings=None, limit_bytes=None)
            radios = stack.enter_context(open_run(0, Streams(settings.seed).child("channel")))
        air = OpenAir(settings, on_bench, radios, make_medium, unread, aggregator)
        try:
            yield air
        finally:
            air._closed = True
