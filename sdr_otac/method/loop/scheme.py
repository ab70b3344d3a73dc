"""What the loop asks of a scheme."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from sdr_otac.method.loop.local import LocalStep
from sdr_otac.method.loop.memory import pack, unpack
from sdr_otac.method.loop.roles import Roles
from sdr_otac.method.loop.round import Round
from sdr_otac.method.loop.settings import LoopSettings
from sdr_otac.method.loop.tally import Tally, total_power
from sdr_otac.method.optimise.costs import check_finite, with_shape
from sdr_otac.method.problem.base import Problem
from sdr_otac.method.protocol.medium import AssumedChannel, Frame, Medium
from sdr_otac.support.arrays import Bools, Floats, Ints, State
from sdr_otac.support.compiled import plain
from sdr_otac.support.errors import InputError, RunError
from sdr_otac.support.files.settings import Settings as AnySettings
from sdr_otac.support.plugins.configurable import Configurable
from sdr_otac.support.plugins.hooks import hooks
from sdr_otac.support.streams import Streams

#: Powers may pass their limits by this much, through rounding.
_ROUNDING = 1e-6


class Scheme(Configurable):
    """Turns states into slot powers, and heard energies into new states. One is made for each run.

    Write `start`, `send` and `receive`. A round calls `local_step`, `roles`, `send`, `receive` and
    `finish`, in that order. Arrays have a row for each agent in `own`, and row k may depend only on
    what that agent knows and hears.

    Attributes that you set are saved for `--resume`, if they are arrays, numbers, text or NumPy
    generators, or lists, tuples, sets, deques or dicts of those. For anything else, write `state`
    and `restore`.

    >>> class Nudge(Scheme):
    ...     "Each value is a slot's power, read against a reference slot. It ignores the noise."
    ...     def start(self):
    ...         self.slots = self.dimension + 1
    ...     def send(self, states, now):
    ...         return np.column_stack([(states + 1) / 2, np.ones(len(states))])
    ...     def receive(self, states, energies, now):
    ...         return states + now.step_size * (2 * energies[:, :-1] / energies[:, -1:] - 1 - states)

    Attributes:
        slots: The slots of a frame: set it in `start`. All schemes get equal channel uses, so more
            slots are shorter.
        symbols_per_slot: The length B that the slots then have on the simulated channel. It is set
            after `start`.
        agents: The number of agents in the network.
        own: The numbers of the agents that this process runs: all of them, unless it is one node of
            several.
        dimension, value_range: The problem's M, and the range of its values.
        experiment: The shared keys, such as `experiment.send_probability`.
        streams: Randomness that all agents share. For an agent's own, put its number in the
            stream's name. Put the round in it too for a draw that all must agree on, since a node
            makes no draws in the rounds that it skips.
        medium: What carries the frames. Only a scheme that writes its own `exchange` needs it, and
            `tally`.
        central: Set it to True if rows read one another other than over the air, as through a
            perfect way back from a server. Such a scheme runs only with all agents in one process.
        on_radios: False for a model that only the simulated channel can carry.
        shrinkage: Whether the local step always applies reweighted-ℓ1 shrinkage.
    """

    central: ClassVar[bool] = False
    on_radios: ClassVar[bool] = True
    shrinkage: ClassVar[bool] = False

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
        self.medium = medium
        self.streams = streams
        self.agents = experiment.agents
        self.own = own
        self.tally = Tally()
        self.problem = self.restate(problem)
        self.dimension, self.value_range = self.problem.dimension, self.problem.value_range
        self.local = LocalStep(
            self.problem, experiment, own, self.shrinkage or experiment.perturbation.shrinkage
        )
        self.__coins = Roles(
            self.agents, experiment.send_probability, streams, hooks(medium, Medium).radio_of
        )
        self.__has_all = len(own) == self.agents
        self.__unsaved = list[str]()
        self.__coins_decide = (
            self.__has_all and medium.can_send is None and type(self).roles is Scheme.roles
        )
        if self.central and not self.__has_all:
            raise InputError(f"The scheme {type(self).__name__} needs all agents in one process.")

        self.slots = experiment.frame.slots(problem.dimension)
        budget = self.slots * experiment.frame.symbols_per_slot
        self.symbols_per_slot = 0
        self.channel_uses = budget
        self.__uses_per_slot = 0.0
        self.__given = {*vars(self), "_Scheme__given"}
        given = dict(vars(self))
        self.start()
        for name in given.keys() - {"slots"}:
            if getattr(self, name) is not given[name]:
                raise InputError(
                    f"A scheme is given self.{name}, and start() must not set it. Choose another "
                    "name."
                )
        if not isinstance(self.slots, int | np.integer) or self.slots < 1:
            raise InputError(
                f"A scheme's `slots` must be a whole number from 1, not {self.slots!r}."
            )
        self.symbols_per_slot = max(budget // self.slots, 1)
        uses = medium.channel_uses(self.slots, self.symbols_per_slot)
        self.__uses_per_slot = uses / self.slots
        #: What a round is charged. A bench's waveform sets its own length.
        self.channel_uses = (
            max(uses, budget) if uses == self.slots * self.symbols_per_slot else uses
        )

    def start(self) -> None:
        """Before the first round: set `slots`, and whatever the scheme remembers."""

    def local_step(self, states: Floats, now: Round) -> Floats:
        """(rows, M) states h to λ: the problem's step, perturbation and constraint.

        To step in another way, use `now.gradient`, `now.learning_rate` and `constrain`.
        """
        return self.local(states, now)

    def roles(self, now: Round) -> Bools:
        """(agents,) True for those who send, by agent number; the rest listen. By default each
        tosses a shared coin.

        An agent that is absent does neither, and one without a transmitter listens.
        """
        return self.__coins.sends(now.index)

    def send(self, states: Floats, now: Round) -> Floats:
        """The (senders, M) states of the rows `now.senders` to (senders, slots) powers, as
        fractions of the peak.
        """
        raise InputError(f"The scheme {type(self).__name__} must define send(states, now).")

    def receive(self, states: Floats, energies: Floats, now: Round) -> Floats:
        """The new (listeners, M) states of the rows `now.listeners`.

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

    def constrain(self, states: Floats, now: Round) -> Floats:
        """(rows, M) states after the round's constraint, and within the problem's range."""
        return self.local.constrain(plain(states), now)

    def assumed_channel(self) -> AssumedChannel:
        """The stored noise floor of each row, and the paper's 1/γ. On a bench they need a profile."""
        known = self.medium.assumed_channel()
        error_db = self.experiment.channel.noise_floor_error_db
        if self.__has_all and not error_db:
            return known
        return AssumedChannel(known.noise_power[self.own] * 10 ** (error_db / 10), known.gain_sum)

    def uses_stored_floor(self) -> bool:
        """Whether it may read the noise floor of `assumed_channel`, which a node must then measure
        before the start.
        """
        return True

    def exchange(self, states: Floats, now: Round) -> None:
        """All of a round after the local step, in place.

        Write it only for a scheme that is not one frame a round.
        """
        self.assign_roles(now)
        powers = (
            self.__checked_powers(self.send(states[now.senders], now), now)
            if len(now.senders)
            else None
        )
        energies = self.carry(
            np.zeros((0, self.slots), np.float32) if powers is None else powers, now
        )
        if len(now.listeners):
            received = self.receive(states[now.listeners], energies.astype(float), now)
            received = with_shape(
                received, (len(now.listeners), self.dimension), "What receive returns"
            )
            check_finite(received, "The scheme's receive", self.own[now.listeners], now.index)
            states[now.listeners] = received
        states[:] = with_shape(self.finish(states, now), states.shape, "What finish returns")
        check_finite(states, "The scheme", self.own, now.index)

    def assign_roles(self, now: Round) -> None:
        """Set `now.senders` and `now.listeners` from `roles`."""
        if self.__coins_decide and now.absent is None:
            now.senders, now.listeners = self.__coins.split(now.index)
            now.anyone_sends = len(now.senders) > 0
            return
        sends = np.asarray(self.roles(now))
        if sends.shape != (self.agents,) or sends.dtype != bool:
            raise InputError(
                f"roles must return True or False for each of the {self.agents} agents, not "
                f"{sends!r:.60}."
            )
        if self.medium.can_send is not None:
            sends = sends & self.medium.can_send
        listens = ~sends
        if now.absent is not None:
            sends = sends & ~now.absent
            listens = listens & ~now.absent
        now.senders = sends.nonzero()[0]
        now.anyone_sends = len(now.senders) > 0
        if not self.__has_all:
            now.senders = sends[self.own].nonzero()[0]
            listens = listens[self.own]
        now.listeners = listens.nonzero()[0]

    def carry(self, powers: Floats, now: Round) -> Floats:
        """Send a frame and charge for it.

        Returns the energies of `now.listeners`, who no longer include the lost.
        """
        senders = now.senders
        listeners = now.listeners
        if not self.__has_all:
            senders = self.own[senders]
            listeners = self.own[listeners]
        self.tally.tx_energy += total_power(powers) * self.__uses_per_slot
        heard = self.medium.exchange(
            Frame(now.index, senders, listeners, powers, self.symbols_per_slot, now.anyone_sends)
        )
        self.tally.count(len(listeners), heard.lost, now.anyone_sends, len(heard.silent))
        if not (heard.lost or len(heard.silent)):
            return heard.energies
        kept = ~np.isin(listeners, [*heard.lost, *heard.silent])
        now.listeners = now.listeners[kept]
        return heard.energies[kept]

    def __checked_powers(self, powers: Any, now: Round) -> Floats:
        powers = with_shape(powers, (len(now.senders), self.slots), "What send returns")
        if not (powers.min() >= -_ROUNDING and powers.max() <= 1 + _ROUNDING):
            row, slot = np.argwhere(~((powers >= -_ROUNDING) & (powers <= 1 + _ROUNDING)))[0]
            raise RunError(
                "Powers are fractions of the peak, from 0 to 1, and the scheme's send gave "
                f"{powers[row, slot]:.4g} in slot {slot} for agent {self.own[now.senders[row]]} "
                f"in round {now.index}."
            )
        return powers.clip(0, 1).astype(np.float32)

    def restate(self, problem: Problem) -> Problem:
        """The problem in the variables that the agents hold. `read_out` leads back."""
        return problem

    def read_out(self, states: Floats) -> Floats:
        """The (rows, M) states of the problem that the agents' states stand for."""
        return states

    def metrics(self, states: Floats, round_index: int) -> Mapping[str, float]:
        """Named numbers of the scheme's own, which are logged beside those of `Problem.metrics`."""
        return {}

    def nothing_heard(self) -> str | None:
        """After the last round: if agents listened and there was nothing to hear, a message that
        says so.
        """
        return self.tally.loss_message() if self.tally.all_lost else None

    def warnings(self) -> list[str]:
        if not self.__unsaved:
            return []
        names = ", ".join(self.__unsaved)
        return [
            f"The run was resumed without the scheme's {names}. If these change, write its "
            "state() and restore()."
        ]

    def state(self) -> State:
        """What `restore` needs to go on from here: arrays, and values that JSON can hold."""
        saved = {}
        unsaved = []
        for name, value in vars(self).items():
            if name not in self.__given and not callable(value):
                try:
                    saved[name] = pack(value)
                except TypeError:
                    unsaved.append(name)
        return {"attributes": saved, "unsaved": unsaved}

    def restore(self, state: State) -> None:
        """Go on from `state`, after `start`."""
        vars(self).update(
            {name: unpack(value) for name, value in state.get("attributes", {}).items()}
        )
        if type(self).restore is Scheme.restore:
            self.__unsaved = state.get("unsaved", [])

    @classmethod
    def label(cls, name: str, experiment: LoopSettings) -> str:
        """What tables and legends call a run of the scheme `name`."""
        return name

    @classmethod
    def bytes_needed(cls, experiment: LoopSettings, settings: Any, dimension: int) -> int:
        """An upper estimate of a run's states, frames and whatever the scheme remembers."""
        return 160 * experiment.agents * dimension
