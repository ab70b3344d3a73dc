"""What the loop asks of a scheme."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from sdr_otac.method.loop import checks
from sdr_otac.method.loop.local import LocalStep
from sdr_otac.method.loop.meter import Meter, MeteredMedium
from sdr_otac.method.loop.roles import Roles
from sdr_otac.method.loop.round import Round
from sdr_otac.method.loop.settings import LoopSettings
from sdr_otac.method.loop.tally import Tally, heard_nothing
from sdr_otac.method.optimise.costs import check_finite, with_shape
from sdr_otac.method.problem.base import Problem
from sdr_otac.method.protocol.medium import AssumedChannel, Frame, Medium
from sdr_otac.support.arrays import Bools, Floats, Ints, State
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import Settings as AnySettings
from sdr_otac.support.notices import Notice
from sdr_otac.support.plugins.configurable import Configurable
from sdr_otac.support.plugins.members import Form, add_notice, members_of
from sdr_otac.support.plugins.sorting import subject_of
from sdr_otac.support.streams import Streams


class Received(NamedTuple):
    """What `Scheme.carry_frame` returns.

    Attributes:
        listeners: The rows that heard the frame. Those whose frame was lost are left out.
        energies: (listeners, slots) what they heard, as in `Scheme.receive`.
        senders: The agent numbers of all who sent, also in other processes.
    """

    listeners: Ints
    energies: Floats
    senders: Ints


def _is_count(number: object) -> bool:
    return isinstance(number, int | np.integer) and bool(number >= 1)


def _are_counts(numbers: Sequence[object]) -> bool:
    return len(numbers) > 0 and all(_is_count(number) for number in numbers)


class Scheme(Configurable):
    """Turns states into slot powers, and heard energies into new states. Each run makes one.

    Write `start`, `send` and `receive`. A round calls these methods in this order:

        λ = local_step(h)        every agent
        roles                    who sends, and who listens
        p = send(λ)              senders; the air adds their powers up, E = Σν·p + noise
        h = receive(λ, E)        listeners
        h = finish(h)            every agent

    Arrays have a row for each agent in `own`, and row k may depend only on what that agent knows
    and hears.

    Attributes that you set are saved for `--resume`: arrays, numbers, text, NumPy generators,
    containers of those, and objects of your own classes that `start` makes. A resumed run warns of
    any other, and of an attribute of the class that has changed. For those, write `state` and
    `restore`.

    >>> class Nudge(Scheme):
    ...     "Each value is a slot's power, read against a reference slot. It ignores the noise."
    ...     def start(self):
    ...         self.slots = self.dimension + 1
    ...     def send(self, states, now):
    ...         return np.column_stack([(states + 1) / 2, np.ones(len(states))])
    ...     def receive(self, states, energies, now):
    ...         heard = 2 * energies[:, :-1] / energies[:, -1:] - 1
    ...         return states + now.step_size * (heard - states)

    Attributes:
        slots: The slots of a frame: set it in `start`, or in the class. They share the round's
            budget of channel uses, so more slots are shorter. Several frames share it if this is
            the sum of their slots.
        symbols_per_slot: The length B that the slots then have on the simulated channel. It is set
            after `start`.
        channel_uses: The round's budget, or the uses of all its frames if they are longer or if the
            medium sets their length. A run is charged for what it sends, and not this.
        agents: The number of agents in the network.
        own: The numbers of the agents that this process runs: all of them, except on a node.
        dimension, value_range: The problem's M, and the range of its values.
        experiment: The shared keys, such as `experiment.send_probability`.
        streams: Randomness that all agents share. For an agent's own, put its number in the
            stream's name. Put the round in it too for a draw that all must agree on, since a node
            makes no draws in the rounds that it skips.
        medium: What carries the frames. It charges each `exchange` and `broadcast` to `tally`.
        tally: The run's books.
        central: Set it to True if rows read one another other than over the air, as through a
            perfect way back from a server. Such a scheme runs only with all agents in one process.
        on_radios: False for a model that only the simulated channel can carry.
        shrinkage: Whether the local step always applies reweighted-ℓ1 shrinkage.
    """

    central: ClassVar[bool] = False
    on_radios: ClassVar[bool] = True
    shrinkage: ClassVar[bool] = False
    #: The steps for which the `exchange` of a scheme of ours has no place.
    _unused_steps: ClassVar[tuple[str, ...]] = ()

    __optional__: ClassVar = {
        "frame_slots": Form((list, tuple), _are_counts),
        "carry_frame": Form(),
    }

    def __init__(
        self,
        experiment: LoopSettings,
        settings: AnySettings,
        problem: Problem,
        medium: Medium,
        streams: Streams,
        own: Ints,
    ) -> None:
        self.experiment = experiment
        self.settings = settings
        self.streams = streams
        self.agents = experiment.agents
        self.own = own
        self.__has_all = len(own) == self.agents
        if self.central and not self.__has_all:
            raise InputError(f"The scheme {type(self).__name__} needs all agents in one process.")

        self.tally = Tally()
        self.__meter = Meter(medium, self.tally, self.agents, problem.dimension)
        self.medium = cast(Medium, MeteredMedium(self.__meter))

        self.problem = checks.checked_restatement(self.restate(problem))
        self.dimension = self.problem.dimension
        self.value_range = self.problem.value_range
        shrinks = self.shrinkage or experiment.perturbation.shrinkage
        self.local = LocalStep(self.problem, experiment, own, shrinks)

        radio_of = checks.checked_radios(members_of(medium, Medium).radio_of, self.agents)
        self.__coins = Roles(self.agents, lambda: experiment.send_probability, streams, radio_of)
        self.__coins_decide = (
            self.__has_all and medium.can_send is None and type(self).roles is Scheme.roles
        )

        budget = experiment.frame.channel_uses(problem.dimension)
        self.slots = experiment.frame.slots(problem.dimension)
        slots_of_class = getattr(type(self), "slots", None)
        if isinstance(slots_of_class, int | np.integer):
            self.slots = int(slots_of_class)
        self.symbols_per_slot = 0
        self.channel_uses = budget
        self.__start()
        self.symbols_per_slot = max(budget // self.slots, 1)
        frames = self._declared_frames()
        frame_uses = sum(medium.channel_uses(slots, self.symbols_per_slot) for slots in frames)
        medium_sets_length = frame_uses != sum(frames) * self.symbols_per_slot
        self.channel_uses = frame_uses if medium_sets_length else max(frame_uses, budget)

    def __start(self) -> None:
        """Call `start`, and check what it has set."""
        self._given_names = {*vars(self), "_given_names"}
        given = dict(vars(self))
        self.start()
        for name in given.keys() - {"slots"}:
            if getattr(self, name) is not given[name]:
                raise InputError(
                    f"A scheme is given self.{name}, and start() must not set it. Choose another "
                    "name."
                )
        if not _is_count(self.slots):
            raise InputError(
                f"A scheme's `slots` must be a whole number from 1, not {self.slots!r}."
            )

    # The steps of a round, which a scheme writes.

    def start(self) -> None:
        """Before the first round: set `slots`, and whatever the scheme remembers."""

    def local_step(self, states: Floats, now: Round) -> Floats:
        """(rows, M) states h to λ: the problem's step, perturbation and constraint.

        To step in another way, use `now.gradient`, `now.learning_rate` and `constrain`.
        """
        return self.local(states, now)

    def roles(self, now: Round) -> Bools:
        """(agents,) True for those who send, by agent number. The rest listen.

        By default each tosses a shared coin. An agent that is absent does neither, and one without
        a transmitter listens.
        """
        return self.__coins.sends(now.index)

    def send(self, states: Floats, now: Round) -> Floats:
        """(senders, slots) powers, as fractions of the peak, for the states of `now.senders`."""
        raise InputError(f"The scheme {type(self).__name__} must define send(states, now).")

    def receive(self, states: Floats, energies: Floats, now: Round) -> Floats:
        """The new (listeners, M) states of the rows `now.listeners`.

        Here `now.senders` are the agent numbers of all senders in the network, also on a node.

        Args:
            energies: (listeners, slots), with the mean Σν·power + noise over the senders. The link
                gains ν and the noise power are unknown, and differ between listeners. In a round
                with no sender there is only noise.
        """
        raise InputError(
            f"The scheme {type(self).__name__} must define receive(states, energies, now)."
        )

    def finish(self, states: Floats, now: Round) -> Floats:
        """The (rows, M) states at the end of the round, given those after `receive`."""
        return states

    def exchange(self, states: Floats, now: Round) -> Floats | None:
        """All of a round after the local step. Change `states` in place, or return the new ones.

        Write it only for a scheme that is not one frame a round, with `carry_frame` for each frame,
        and list those in `frame_slots`.
        """
        self.assign_roles(now)
        self._send_and_receive(states, now)
        self._finish_in_place(states, now)
        return None

    def frame_slots(self) -> list[int]:
        """The slots of each frame that `exchange` carries in a round, in order.

        Nodes make their timetable from it, so it must not change after `start`. Every node carries
        all of these frames, also those in which its agents have no part.
        """
        return [self.slots]

    # What those steps can call.

    def carry_frame(
        self,
        powers: Floats,
        now: Round,
        senders: Sequence[int] | Ints,
        listeners: Sequence[int] | Ints | None = None,
        symbols_per_slot: int | None = None,
    ) -> Received:
        """Send one frame from some agents to others, and charge for it. `now` stays as it is.

        An absent agent neither sends nor listens, and one without a transmitter does not send.

        >>> class Beacon(Scheme):
        ...     "Agent 0 sends its state against a reference slot, and the others take it."
        ...     def frame_slots(self):
        ...         return [self.dimension + 1]
        ...     def exchange(self, states, now):
        ...         powers = np.column_stack([(states + 1) / 2, np.ones(len(states))])
        ...         rows, energies, _ = self.carry_frame(powers, now, senders=[0])
        ...         states[rows] = 2 * energies[:, :-1] / energies[:, -1:] - 1

        Args:
            powers: (rows, slots) fractions of the peak, of which only the senders' rows are read.
                Or (slots,), which every sender in this process sends.
            senders, listeners: Agent numbers, the same on every node. By default all listen who are
                not among `senders`.
            symbols_per_slot: By default the scheme's. A bench's waveform sets its own.
        """
        sends = self.__mask_of(senders, "A frame's senders")
        listens = ~sends if listeners is None else self.__mask_of(listeners, "A frame's listeners")
        if (sends & listens).any():
            raise InputError(
                f"Agent {(sends & listens).argmax()} cannot both send a frame and listen to it."
            )
        symbols = self.symbols_per_slot if symbols_per_slot is None else symbols_per_slot
        if not _is_count(symbols):
            raise InputError(f"symbols_per_slot must be a whole number from 1, not {symbols!r}.")
        powers = np.asarray(powers)
        if powers.ndim == 1:
            powers = np.broadcast_to(powers, (len(self.own), len(powers)))
        if powers.ndim != 2 or len(powers) != len(self.own):
            raise InputError(
                f"carry_frame needs powers of shape ({len(self.own)}, slots), with a row for each "
                f"agent in `own`, or (slots,), and not {powers.shape}."
            )

        roles = copy(now)
        all_senders = self.__set_roles(roles, self.__able_to_send(sends), listens)
        sent = self.__meter.checked_powers(
            powers[roles.senders], self.own[roles.senders], now.index
        )
        energies = self.__carry(sent.astype(np.float32, copy=False), roles, int(symbols))
        return Received(roles.listeners, energies, all_senders)

    def __mask_of(self, numbers: Sequence[int] | Ints, what: str) -> Bools:
        mask = np.zeros(self.agents, bool)
        mask[checks.checked_numbers(numbers, self.agents, what)] = True
        return mask

    def constrain(self, states: Floats, now: Round) -> Floats:
        """(rows, M) states after the round's constraint, and within the problem's range."""
        states = with_shape(states, np.shape(states), "What constrain is given")
        return self.local.constrain(states, now)

    def assumed_channel(self) -> AssumedChannel:
        """Each row's stored noise floor, and the paper's 1/γ. On a bench they need a profile."""
        known = self.__meter.medium.assumed_channel()
        if self.__meter.is_users:
            known = checks.checked_assumed_channel(known, self.agents)
        error_db = self.experiment.channel.noise_floor_error_db
        if self.__has_all and not error_db:
            return known
        return AssumedChannel(known.noise_power[self.own] * 10 ** (error_db / 10), known.gain_sum)

    def assign_roles(self, now: Round) -> None:
        """Set `now.senders` and `now.listeners` from `roles`."""
        if self.__coins_decide and now.absent is None:
            now.senders, now.listeners = self.__coins.split(now.index)
            now.anyone_sends = len(now.senders) > 0
            return
        sends = self.__able_to_send(checks.checked_mask(self.roles(now), self.agents, "roles"))
        self.__set_roles(now, sends, ~sends)

    def __able_to_send(self, sends: Bools) -> Bools:
        can_send = self.__meter.medium.can_send
        if can_send is None:
            return sends
        return sends & checks.checked_mask(np.asarray(can_send, bool), self.agents, "can_send")

    def __set_roles(self, now: Round, sends: Bools, listens: Bools) -> Ints:
        """Give these roles to those who are there, and return the numbers of all senders."""
        if now.absent is not None:
            sends = sends & ~now.absent
            listens = listens & ~now.absent
        now.anyone_sends = bool(sends.any())
        all_senders = sends.nonzero()[0]
        if not self.__has_all:
            now._network_senders = all_senders
        now.senders = sends[self.own].nonzero()[0]
        now.listeners = listens[self.own].nonzero()[0]
        return all_senders

    def carry(self, powers: Floats, now: Round) -> Floats:
        """Send one frame of (senders, slots) powers from the rows `now.senders`, and charge for it.

        Returns:
            The (listeners, slots) energies of `now.listeners`, who no longer include the lost.
        """
        rows = len(self.own)
        now.senders = checks.checked_numbers(now.senders, rows, "now.senders")
        now.listeners = checks.checked_numbers(now.listeners, rows, "now.listeners")
        powers = self.__meter.checked_powers(powers, self.own[now.senders], now.index)
        return self._carry_unchecked(powers, now)

    # What a scheme may write besides.

    def restate(self, problem: Problem) -> Problem:
        """The problem in the variables that the agents hold. `read_out` leads back."""
        return problem

    def read_out(self, states: Floats) -> Floats:
        """The (rows, M) states of the problem that the agents' states stand for."""
        return states

    def metrics(self, states: Floats, round_index: int) -> Mapping[str, float]:
        """Named numbers of the scheme's own, which are logged beside those of `Problem.metrics`."""
        return {}

    def uses_stored_floor(self) -> bool:
        """Whether it may read `assumed_channel().noise_power`, which a node must measure first."""
        return True

    def nothing_heard(self) -> str | None:
        """After the last round: a message if agents listened and there was nothing to hear.

        By default, if every frame was lost, or if `tally.weigh` was given only noise.
        """
        tally = self.tally
        return heard_nothing(tally.independent_evidence, tally.frames_heard, tally.lost)

    def state(self) -> State:
        """What `restore` needs beside the attributes that are saved anyway.

        It may hold arrays, numbers, text, NumPy generators, and containers of those.
        """
        return {}

    def restore(self, state: State) -> None:
        """Go on from what `state` returned. `start` has run, and the saved attributes are back."""

    @classmethod
    def label(cls, name: str, experiment: LoopSettings) -> str:
        """What tables and legends call a run of the scheme `name`."""
        return name

    @classmethod
    def bytes_needed(cls, experiment: LoopSettings, settings: Any, dimension: int) -> int:
        """An upper estimate of a run's states, frames and whatever the scheme remembers."""
        return 160 * experiment.agents * dimension

    # For the loop, and for our own schemes, which put the parts of `exchange` together anew.

    def _coins(self) -> Roles:
        """What tosses the shared coins of the default `roles`."""
        return self.__coins

    def _skip(self, now: Round) -> None:
        """Keep up with the shared draws of a round in which this process takes no part."""
        self.roles(now)

    def _send_and_receive(self, states: Floats, now: Round) -> None:
        """One frame from `send` to `receive`, in place. The roles have been assigned."""
        shape = (len(now.senders), self.slots)
        powers: Floats = np.zeros(shape)
        if len(now.senders):
            powers = with_shape(self.send(states[now.senders], now), shape, "What send returns")
            if powers.max() > 1:  # `carry` checks all the rest
                senders = self.own[now.senders]
                powers = checks.checked_powers(powers, senders, now.index, has_peak=True)
        energies = self.carry(powers.astype(np.float32), now)
        listeners = now.listeners
        if len(listeners) == 0:
            return

        sending_rows = now.senders
        if now._network_senders is not None:
            now.senders = now._network_senders
        received = self.receive(states[listeners], energies.astype(float), now)
        now.senders = sending_rows

        received = with_shape(received, (len(listeners), self.dimension), "What receive returns")
        check_finite(received, "The scheme's receive", self.own[listeners], now.index)
        states[listeners] = received

    def _finish_in_place(self, states: Floats, now: Round) -> None:
        # `finish` gets a copy, since it may keep what it is given.
        finished = self.finish(states.copy(), now)
        states[:] = with_shape(finished, states.shape, "What finish returns")
        check_finite(states, "The scheme", self.own, now.index)

    def _carry_unchecked(self, powers: Floats, now: Round) -> Floats:
        """`carry`, for roles and powers that are known to be sound."""
        return self.__carry(powers, now, self.symbols_per_slot)

    def __carry(self, powers: Floats, now: Round, symbols_per_slot: int) -> Floats:
        senders = now.senders
        listeners = now.listeners
        if not self.__has_all:
            senders = self.own[senders]
            listeners = self.own[listeners]
        heard = self.__meter.exchange(
            Frame(now.index, senders, listeners, powers, symbols_per_slot, now.anyone_sends)
        )
        if not (heard.lost or len(heard.silent)):
            return heard.energies
        usable = ~np.isin(listeners, [*heard.lost, *heard.silent])
        now.listeners = now.listeners[usable]
        return heard.energies[usable]

    def _plain_medium(self) -> Medium:
        """The medium behind the meter. One that a subclass has put in its place gets the meter."""
        if type(self.medium) is not MeteredMedium:
            self.__meter = self.__meter.moved_to(self.medium)
            self.medium = cast(Medium, MeteredMedium(self.__meter))
        return self.__meter.medium

    def _usual_channel_uses(self) -> int:
        """What a round is charged whose frames were not seen: one that was skipped, for example."""
        symbols = self.symbols_per_slot
        return sum(self.medium.channel_uses(slots, symbols) for slots in self._declared_frames())

    def _declared_frames(self) -> list[int]:
        """`frame_slots`, unless a scheme that is older than that method has its own of the name."""
        if checks.is_ours(type(self)):
            return self.frame_slots()
        try:
            return [int(slots) for slots in members_of(self, Scheme).frame_slots()]
        except Exception as error:
            text = f"frame_slots is not used. After start it raised {type(error).__name__}: {error}"
            add_notice(self, Notice(text, subject_of(type(self), "frame_slots")), Scheme)
            return [self.slots]

    def _never_called(self) -> list[Notice]:
        """Which of a subclass's steps this scheme has no place for."""
        if not checks.is_ours(self.exchange):
            return []
        notices = []
        for name in self._unused_steps:
            if not checks.is_ours(getattr(self, name)):
                text = (
                    f"{type(self).__name__}.{name} was never called, since the scheme that it "
                    "builds on has no such step. Subclass sdr_otac.Scheme, or write exchange."
                )
                notices.append(Notice(text, f"never called: {name}"))
        return notices
