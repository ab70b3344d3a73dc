"""From an experiment's settings to the parts of a run."""

from collections.abc import Callable
from functools import partial
from numbers import Integral

import numpy as np

from sdr_otac import plugins
from sdr_otac.errors import InputError
from sdr_otac.experiments.settings import Experiment
from sdr_otac.loop.broadcast import AnalogBroadcast, DigitalBroadcast
from sdr_otac.loop.engine import Loop
from sdr_otac.loop.exchange import Central, Exchange, NoCommunication
from sdr_otac.loop.local import LocalStep
from sdr_otac.loop.over_the_air import OverTheAir
from sdr_otac.loop.roles import Attendance, Roles
from sdr_otac.problems.base import Problem, ProblemFactory
from sdr_otac.problems.field.data import FieldData, load_field
from sdr_otac.problems.field.model import FieldProblem
from sdr_otac.problems.linear import Average, Solve
from sdr_otac.problems.mirrored import Mirrored
from sdr_otac.protocol.gain import LearntGain
from sdr_otac.protocol.medium import AssumedChannel, Medium
from sdr_otac.protocol.paper import PaperCode
from sdr_otac.protocol.robust import RobustCode
from sdr_otac.protocol.transceiver import Transceivers
from sdr_otac.streams import Streams


def run_streams(experiment: Experiment, run_index: int) -> Streams:
    """A run's randomness. It depends on the seed and the run's number alone, so that schemes meet the same scenario."""
    return Streams(experiment.seed).child("run", run_index)


def field_data(experiment: Experiment) -> FieldData | None:
    """The data of a field experiment."""
    return load_field(**experiment.data.to_table()) if experiment.problem == "field" else None


def problem_factory(experiment: Experiment, data: FieldData | None = None) -> ProblemFactory:
    """The maker of a built-in problem. It holds all its data, so it can be sent to another machine."""
    if experiment.problem == "average":
        return partial(Average, settings=experiment.average)
    if experiment.problem == "solve":
        return partial(Solve, settings=experiment.solve)
    if experiment.problem == "field":
        return partial(FieldProblem, settings=experiment.field, data=data or load_field(**experiment.data.to_table()))
    raise InputError('A "custom" problem is Python code: run it with sdr_otac.run(..., problem=YourProblem).')


def make_problem(experiment: Experiment, factory: ProblemFactory, streams: Streams) -> Problem:
    """A run's problem, checked."""
    if isinstance(factory, Problem):
        raise InputError(
            "Pass the problem's class, or a function of (agents, streams): each run makes its own problem."
        )
    problem = factory(experiment.agents, streams.child("scenario"))
    dimension, (low, high) = getattr(problem, "dimension", None), problem.value_range
    if not isinstance(dimension, Integral) or int(dimension) < 1:
        raise InputError(f"A problem's `dimension` must be a whole number from 1, not {dimension!r}.")
    if not -np.inf < low < high < np.inf:
        raise InputError(f"A problem's `value_range` must be finite and rising, not {problem.value_range}.")
    return problem


def simulated_medium(experiment: Experiment, streams: Streams) -> Medium:
    """The medium of the `[channel]` table."""
    return plugins.load("media", experiment.channel.medium)(experiment.channel, experiment.agents, streams)


def make_local_step(experiment: Experiment, problem: Problem) -> LocalStep:
    shrinkage = experiment.scheme == "otacs" or experiment.perturbation.shrinkage
    return LocalStep(problem, experiment.relaxation, experiment.perturbation, shrinkage)


def make_transceivers(
    experiment: Experiment, problem: Problem, streams: Streams, assumed_channel: Callable[[], AssumedChannel]
) -> Transceivers:
    if experiment.protocol == "paper":
        return Transceivers(_paper_code(experiment, problem), assumed_channel)
    settings = experiment.robust
    code = RobustCode(problem.dimension, problem.value_range, streams.child("code"), settings)
    gain = LearntGain(problem.agents, settings) if settings.learn_gain else None
    return Transceivers(code, assumed_channel, gain, settings.step_scale)


def make_loop(experiment: Experiment, problem: Problem, medium: Medium, streams: Streams) -> tuple[Loop, int]:
    """A run's loop, and the channel uses that it is charged for a round."""
    slots, symbols = _paper_code(experiment, problem).slots, experiment.frame.symbols_per_slot
    if experiment.scheme == "otacs":
        problem = Mirrored(problem)
    assumed_channel = _with_floor_error(medium, experiment.channel.noise_floor_error_db)
    budget, agents = slots * symbols, experiment.agents
    exchange: Exchange
    match experiment.scheme:
        case "otac" | "otacs":
            transceivers = make_transceivers(experiment, problem, streams, assumed_channel)
            slots = transceivers.code.slots
            symbols = max(budget // slots, 1)  # a frame of more slots gets shorter ones
            roles = Roles(agents, experiment.send_probability, streams, medium.can_send)
            exchange = OverTheAir(medium, transceivers, roles, symbols)
        case "dbc":
            exchange = DigitalBroadcast(medium, agents, problem.dimension, budget, streams)
        case "anb":
            code = PaperCode(problem.dimension, problem.value_range)
            slots, symbols = code.slots, budget // code.slots
            exchange = AnalogBroadcast(medium, agents, code, assumed_channel, symbols)
        case "cen":
            exchange = Central()
        case "noc":
            exchange = NoCommunication()
    attendance = Attendance(agents, experiment.dropout, streams)
    loop = Loop(problem, medium, make_local_step(experiment, problem), exchange, experiment.step_size, attendance)
    uses = medium.channel_uses(slots, symbols)
    return loop, max(uses, budget) if uses == slots * symbols else uses  # a bench's waveform sets its own length


def _paper_code(experiment: Experiment, problem: Problem) -> PaperCode:
    return PaperCode(problem.dimension, problem.value_range, shared_reference=experiment.frame.reference == "shared")


def _with_floor_error(medium: Medium, error_db: float) -> Callable[[], AssumedChannel]:
    def wrongly_assumed() -> AssumedChannel:
        right = medium.assumed_channel()
        return AssumedChannel(right.noise_power * 10 ** (error_db / 10), right.gain_sum)

    return wrongly_assumed if error_db else medium.assumed_channel
