"""What the senders and listeners of a frame must agree on: an experiment's code, and a waveform."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sdr_otac.bench.recording.reading import open_recording
from sdr_otac.bench.recording.runs import FORMAT_VERSION
from sdr_otac.experiments.assembly import make_problem, problem_factory, run_streams
from sdr_otac.experiments.limits import check_memory
from sdr_otac.experiments.settings import Experiment, load_experiment
from sdr_otac.experiments.sources import Source, read_keys
from sdr_otac.grc.blocks.parameters import count, number
from sdr_otac.method.problem.base import Problem, ProblemFactory
from sdr_otac.method.problem.mirrored import Mirrored
from sdr_otac.method.protocol.code import Code
from sdr_otac.method.protocol.medium import AssumedChannel
from sdr_otac.schemes.over_the_air import is_gradient, make_transceivers
from sdr_otac.support import plugins
from sdr_otac.support.arrays import Floats, Ints
from sdr_otac.support.compiled import compile_now
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import check_version, flatten, override
from sdr_otac.support.files.suggest import suggestion
from sdr_otac.waveforms.base import Waveform
from sdr_otac.waveforms.choice import load_waveform, recorded_table, settings_for


class Link:
    """The settings that blocks share. With the same ones, a flowgraph and `sdr-otac run` read each
    other's frames.

    Args:
        experiment: A preset or an experiment file. Its protocol is `robust` unless it says
            otherwise, as on a bench.
        waveform: As in a bench file: tones, burst or a plug-in.
        keys: Values by dotted key: the experiment's, and those of a waveform's table, such as
            `tones.guard_bins`.
        dimension: The number of values in a round, for `average` and `solve`; 0 for the
            experiment's own.
        problem: Your own problem, as for `sdr_otac.run`.
        recording: If a run made this recording, it gives the waveform, and the experiment if that
            is left empty.
        noise_dbfs: The stored noise floor, for the protocols that need one; so is `gain_sum`, the
            paper's 1/γ.

    Attributes:
        recorded: Whether the recording is that of a run, in which each capture is one frame.
    """

    def __init__(
        self,
        experiment: Source = "average",
        waveform: str = "tones",
        keys: Mapping[str, Any] | None = None,
        *,
        dimension: int = 0,
        problem: ProblemFactory | None = None,
        recording: str | Path | None = None,
        noise_dbfs: float | None = None,
        gain_sum: float | None = None,
    ) -> None:
        if not (
            isinstance(keys or {}, Mapping) and all(isinstance(key, str) for key in keys or {})
        ):
            raise InputError(f'The keys must be a dict, such as {{"agents": 3}}, not {keys!r:.60}.')
        own = {key.removeprefix("bench."): value for key, value in flatten(keys or {}).items()}
        known = {
            plugins.table_name(str(each)) for each in (waveform, *plugins.installed("waveforms"))
        }
        tables = override(
            {}, {key: own.pop(key) for key in list(own) if key.partition(".")[0] in known}
        )
        head = _recorded(recording)
        run_index = 0
        self.recorded = "otac:waveform" in head
        if recording and self.recorded:
            name = str(head["otac:waveform"])
            if plugins.table_name(str(waveform)) != name:
                # A recording never chooses a file to be run.
                if name not in plugins.installed("waveforms"):
                    raise InputError(
                        f"{recording} holds frames of {name!r:.40}. Give the link that plug-in "
                        "waveform."
                    )
                waveform = name
            tables = {plugins.table_name(waveform): recorded_table(head, recording)}
            found, run_index = _run_of(Path(recording))
            experiment = experiment or found or ""
        if not (experiment or problem or recording):
            raise InputError(
                "Name the experiment, or a recording of a run: in Companion, or with --set "
                "recording=FILE."
            )
        waveform = _checked_reference(waveform)
        settings = settings_for(waveform, tables.get(plugins.table_name(waveform), {}), "The link")

        self.experiment = _load(experiment, own, count("dimension", dimension, 0), problem=problem)
        self.streams = run_streams(self.experiment, run_index)
        self._factory = problem_factory(self.experiment, custom=problem)
        made = self.make_problem()
        self._carried = Mirrored(made) if self.experiment.scheme == "otacs" else made
        self.dimension, self.value_range = self._carried.dimension, self._carried.value_range
        transceivers = make_transceivers(
            self.experiment, self._carried, self.streams, self.assumed_channel
        )
        self._equaliser = (
            transceivers.equaliser if self.recorded and is_gradient(made.cost(0)) else None
        )
        slots = transceivers.code.slots
        if head.get("otac:slots", slots) != slots:
            raise InputError(
                f"{recording} holds frames of {head['otac:slots']!r:.20} slots, and this "
                f"experiment's have {slots}. Name the experiment that was recorded."
            )
        self.waveform: Waveform = load_waveform(waveform)(settings, slots)
        self._noise_dbfs = (
            None if noise_dbfs is None else number("noise_dbfs", noise_dbfs, -300, 60)
        )
        self._gain_sum = None if gain_sum is None else number("gain_sum", gain_sum, 0, 1e12)
        self._seeds: set[int] = set()

    def make_problem(self, own: Ints | None = None) -> Problem:
        """A new problem, of all agents or of `own`.

        Problems and codes keep state, so each block has its own.
        """
        return make_problem(self.experiment, self._factory, self.streams, own)

    def make_code(self) -> Code:
        return make_transceivers(
            self.experiment, self._carried, self.streams, self.assumed_channel
        ).code

    def lent_coordinate(self, round_index: int) -> int | None:
        """In the recording of a run, the coordinate whose slots carried the agents' shared level in
        this round.
        """
        return None if self._equaliser is None else self._equaliser.coordinate(round_index)

    def noise_power(self) -> float:
        """The stored noise floor, as a slot's energy."""
        if self._noise_dbfs is None:
            raise InputError(
                "A protocol without silent slots needs a stored noise floor. Set the link's "
                "noise_dbfs."
            )
        return self.waveform.noise_gain * 10 ** (self._noise_dbfs / 10)

    def assumed_channel(self) -> AssumedChannel:
        if self._gain_sum is None:
            raise InputError(
                "This protocol needs the channel beforehand. Set the link's gain_sum and "
                "noise_dbfs."
            )
        return AssumedChannel(np.full(self.experiment.agents, self.noise_power()), self._gain_sum)

    def check_slots(self, what: str, values: Floats, most: float) -> None:
        if (
            len(values) != self.waveform.slots
            or not (np.isfinite(values) & (values >= 0) & (values <= most)).all()
        ):
            raise InputError(
                f"A PDU of {what} must hold {self.waveform.slots} numbers from 0 to {most:g}, one "
                f"for each slot, and this one holds {len(values)}: {values.tolist()!s:.60}. Give "
                "all blocks the same link."
            )

    def claim_seed(self, seed: int) -> None:
        """Senders with the same phases would add up in amplitude, where the code counts on power."""
        if seed in self._seeds:
            raise InputError(
                f"Two encoders have the seed {seed}. Give each its own, or -1 for a random one."
            )
        self._seeds.add(seed)


def checked_link(link: Any) -> Link:
    """A block's link, with its kernels loaded.

    Companion's editor makes links but no blocks, and so need not wait.
    """
    if not isinstance(link, Link):
        raise InputError(f"A block's link must be the ID of an OTAC Link block, not {link!r:.60}.")
    if not link.waveform.cyclic:
        compile_now("sdr_otac.waveforms")
    return link


def _checked_reference(reference: Any) -> str:
    installed = sorted(plugins.installed("waveforms"), reverse=True)
    if not isinstance(reference, str) or (":" not in reference and reference not in installed):
        raise InputError(
            f'The waveform must be {" or ".join(installed)}, or a plug-in as "file.py:Class", not {reference!r:.40}.'
            f"{suggestion(str(reference), installed)}"
        )
    return plugins.anchor(reference, Path())


def _load(
    source: Source, keys: dict[str, Any], dimension: int, *, problem: ProblemFactory | None
) -> Experiment:
    if not source and problem is None:
        raise InputError(
            "Name the experiment whose code the frames use: a preset, such as average, or a file."
        )
    stated = read_keys(source or {})
    if problem is not None:
        keys = {**keys, "problem": "custom"}
    if dimension:
        name = keys.get("problem", stated.get("problem"))
        if name not in ("average", "solve"):
            raise InputError("Only average and solve take a dimension. Leave it at 0.")
        keys = {**keys, f"{name}.dimension": dimension}
    experiment = load_experiment(
        source or {}, keys, defaults={"protocol": "robust"}, problem=problem
    )
    if experiment.scheme not in ("otac", "otacs"):
        raise InputError(
            f"Flowgraphs run the schemes otac and otacs. Run {experiment.scheme} with `sdr-otac "
            "run`."
        )
    check_memory(experiment)
    return experiment


def _recorded(recording: str | Path | None) -> Mapping[str, Any]:
    head = open_recording(recording).metadata if recording else {}
    check_version({"format_version": head.get("otac:format_version", 1)}, FORMAT_VERSION, recording)
    return head


def _run_of(recording: Path) -> tuple[Path | None, int]:
    """The experiment file and the run's number, for a recording in RUN_DIR/recordings/run-NUMBER/."""
    folder = recording.resolve().parent
    match = re.search(r"run-([0-9]+)$", folder.name)
    experiment = folder.parent.parent / "experiment.toml"
    return (experiment if match and experiment.is_file() else None), int(match[1]) if match else 0
