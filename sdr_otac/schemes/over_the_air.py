"""`otac` and `otacs`: half of the agents send at once, and the others mix in their sum."""

from typing import Any

import numpy as np

from sdr_otac.method.loop.round import Round
from sdr_otac.method.loop.scheme import Scheme
from sdr_otac.method.loop.settings import LoopSettings
from sdr_otac.method.loop.tally import weigh
from sdr_otac.method.optimise.costs import with_shape
from sdr_otac.method.problem.base import Problem
from sdr_otac.method.problem.mirrored import Mirrored, fold
from sdr_otac.method.protocol.replies import Replies
from sdr_otac.schemes.protocols import is_gradient, learns_links, make_transceivers, needs_replies
from sdr_otac.support.arrays import Floats, Ints, State
from sdr_otac.support.notices import Notice, Severity

#: An equalised learning rate is at most this many times `learning_rate.scale`, so that an agent
#: that hears faintly stays stable.
_MOST_RATE = 2.0
#: While agents settle, β starts here, and has halved after so many rounds. It falls as 1/t, which
#: averages the noise.
_FIRST_SETTLING_STEP = 0.3
_SETTLING_HALF_ROUNDS = 7


class OverTheAir(Scheme):
    """`otac`: h = λ + βγ·(v − v′λ), where a listener reads v ≈ Σνλⱼ and v′ ≈ Σν from the energies.

    The sums run over the senders j, whose links have the gains ν. The experiment's `protocol` gives
    the code that makes and reads the slots, and the gain γ. A subclass may write any step of a
    round, and call ours through `super()`.
    """

    def start(self) -> None:
        # Agents can learn links and reply only if the coins give the roles, in every round.
        follows_coins = self._keeps("roles", "assign_roles", "exchange")
        self._transceivers = make_transceivers(
            self.experiment,
            self.problem,
            self.streams,
            self.assumed_channel,
            self.own,
            self._coins() if follows_coins else None,
        )
        self.slots = self._transceivers.code.slots
        self._steps_are_ours = self._keeps("send", "carry", "receive", "finish")
        #: What agents add to λ to look ahead, in the round `_ahead_round` alone.
        self._ahead: Floats = np.zeros(0)
        self._ahead_round = -1

    def _keeps(self, *steps: str) -> bool:
        """Whether these steps are still those of this class, and not a subclass's."""
        return all(
            getattr(getattr(self, step), "__func__", None) is getattr(OverTheAir, step)
            for step in steps
        )

    def local_step(self, states: Floats, now: Round) -> Floats:
        """The problem's step. On a `Gradient`, agent k has the rate min(η·factorₖ, 2·scale)."""
        if not is_gradient(now.cost) or self.experiment.protocol != "robust":
            return self.local(states, now)
        iterations = self.experiment.iterations
        settling_rounds = round(self.experiment.robust.settle * iterations)
        settled = now.index - (iterations - settling_rounds)
        if settling_rounds and settled >= 0:
            now.step_size = _FIRST_SETTLING_STEP / (1 + settled / _SETTLING_HALF_ROUNDS)
            return self.constrain(states, now)

        equaliser = self._transceivers.equaliser
        if equaliser is None:
            stepped = self.local(states, now)
        else:
            most_rate = _MOST_RATE * self.experiment.learning_rate.scale
            rates = np.minimum(now.learning_rate * equaliser.factors, most_rate)
            stepped = self.local(states, now, rates[:, None])

        robust = self.experiment.robust
        if robust.look_ahead and now.step_size > 0:
            # Mixing multiplies this by β, so the agents' last steps are mixed with the weight κ.
            reach = robust.look_ahead / (now.step_size * robust.step_scale)
            self._ahead = reach * (stepped - states)
            self._ahead_round = now.index
        return stepped

    def assign_roles(self, now: Round) -> None:
        if self._transceivers.equaliser is not None:
            self._begin_replies(now)
        super().assign_roles(now)

    def _skip(self, now: Round) -> None:
        self._begin_replies(now)
        super()._skip(now)

    def _begin_replies(self, now: Round) -> None:
        """Pair the rounds from the first one in which the agents' weights matter."""
        replies = self._transceivers.equaliser
        if isinstance(replies, Replies) and not replies.have_begun and needs_replies(now.cost):
            replies.begin()

    def send(self, states: Floats, now: Round) -> Floats:
        shown = self._shown(self._among_all_rows(states, now.senders), now)
        return self._transceivers.send(shown, now.senders, now.index, self._equalises(now))

    def receive(self, states: Floats, energies: Floats, now: Round) -> Floats:
        all_rows = self._among_all_rows(states, now.listeners)
        shown = self._shown(all_rows, now)
        self._mix_in_place(all_rows, shown, energies, now, self._equalises(now))
        return all_rows[now.listeners]

    def exchange(self, states: Floats, now: Round) -> Floats | None:
        """`send` and `receive` without their copies and checks, unless a subclass has its own."""
        if not self._steps_are_ours:
            return super().exchange(states, now)
        self.assign_roles(now)
        equalising = self._transceivers.equaliser is not None and self._equalises(now)
        shown = self._shown(states, now)
        powers = self._transceivers.send(shown, now.senders, now.index, equalising)
        energies = self._carry_unchecked(powers, now)
        if len(now.listeners):
            self._mix_in_place(states, shown, energies, now, equalising)
        return None

    def _equalises(self, now: Round) -> bool:
        equaliser = self._transceivers.equaliser
        if isinstance(equaliser, Replies):
            return equaliser.have_begun
        return equaliser is not None and is_gradient(now.cost)

    def _shown(self, states: Floats, now: Round) -> Floats:
        """The (rows, M) values that agents send, and compare with what they hear."""
        if self._ahead_round != now.index:
            return states
        return (states + self._ahead).clip(*self.value_range)

    def _mix_in_place(
        self, states: Floats, shown: Floats, energies: Floats, now: Round, equalising: bool
    ) -> None:
        """Move the listeners' `states` by as much as mixing moves their `shown` values."""
        transceivers = self._transceivers
        mixed = states if shown is states else shown.copy()
        estimate = transceivers.listen(
            mixed, now.listeners, energies, now.index, now.step_size, equalising
        )
        if mixed is not states:
            states += mixed - shown
        if not now.anyone_sends:
            return
        if self.tally.floor_error and transceivers.code.needs_noise_power:
            self.tally.weigh(estimate.level, estimate.noise_power)
        else:
            reference_power = transceivers.code.mean_reference_power
            weigh(self.tally.evidence, estimate.weight, estimate.noise_power, reference_power)

    def _among_all_rows(self, states: Floats, rows: Ints) -> Floats:
        """The states of some rows in an array of all rows, which is what the transceivers take."""
        all_rows = np.zeros((len(self.own), self.dimension))
        all_rows[rows] = with_shape(states, (len(rows), self.dimension), "The states")
        return all_rows

    def uses_stored_floor(self) -> bool:
        return self._transceivers.code.needs_noise_power

    def warnings(self) -> list[str]:
        if self.experiment.protocol != "robust":
            return []
        replies = self._transceivers.equaliser
        if not (isinstance(replies, Replies) and replies.have_begun):
            replies = None
        notices: list[str] = []
        if self.experiment.robust.focus_slots and (replies is None or replies.focus is None):
            text = (
                "No listener was in focus, which needs robust.pilot_slots and rounds with replies. "
                "Set robust.focus_slots = 0 to save those slots."
            )
            notices.append(Notice(text, "unused keys: robust.focus_slots"))
        if replies is not None and self.experiment.send_probability != 0.5:
            text = (
                "send_probability holds in even rounds. Their listeners reply in odd rounds, so "
                "each agent sends half of the time. To toss in every round, set robust.reply = "
                "false."
            )
            notices.append(Notice(text, "send_probability with replies", Severity.NOTE))
        return notices

    def state(self) -> State:
        return {"transceivers": self._transceivers.state()}

    def restore(self, state: State) -> None:
        self._transceivers.restore(state["transceivers"])

    @classmethod
    def label(cls, name: str, experiment: LoopSettings) -> str:
        return f"{name}, {experiment.protocol}"

    @classmethod
    def bytes_needed(cls, experiment: LoopSettings, settings: Any, dimension: int) -> int:
        extra_bytes = 0
        if experiment.protocol == "robust":
            extra_bytes = 24 * experiment.agents * experiment.robust.extra_slots
            if learns_links(experiment.robust) or experiment.robust.focus_slots:
                extra_bytes += 40 * experiment.agents**2
        return super().bytes_needed(experiment, settings, dimension) + extra_bytes


class SparseOverTheAir(OverTheAir):
    """`otacs`: `otac` on 2M weights h⁺, h⁻ ≥ 0, with h = h⁺ − h⁻ and reweighted-ℓ1 shrinkage."""

    shrinkage = True

    def restate(self, problem: Problem) -> Problem:
        return Mirrored(problem)

    def read_out(self, states: Floats) -> Floats:
        return fold(states)

    @classmethod
    def bytes_needed(cls, experiment: LoopSettings, settings: Any, dimension: int) -> int:
        return super().bytes_needed(experiment, settings, 2 * dimension)
