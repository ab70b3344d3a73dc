"""The experiment file, and the presets."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from sdr_otac.errors import InputError
from sdr_otac.files.settings import Settings, check_version, find_file, override, read_toml, validate
from sdr_otac.loop.roles import DropoutSettings
from sdr_otac.optimise.schedules import PerturbationSize, StepSize
from sdr_otac.problems.field.data import DataSettings
from sdr_otac.problems.field.model import FieldSettings
from sdr_otac.problems.linear import AverageSettings, SolveSettings
from sdr_otac.protocol.channel import ChannelSettings
from sdr_otac.protocol.robust import RobustSettings

FORMAT_VERSION = 1
MOST_LOGGED_ROUNDS = 10_000

#: A preset is a problem, and a problem brings these defaults to any file that names it.
PRESETS = {"gulf": "field", "average": "average", "solve": "solve"}
_DEFAULTS: dict[str, dict[str, Any]] = {
    "field": {
        "agents": 100,
        "iterations": 20_000,
        "relaxation": 0.5,
        "channel.snr_db": -20.0,
        # Tuned on seeds 100 and 101. With the 100 data slots, 127 slots of 4 symbols fill the paper's frame.
        "robust": {
            "reference_slots": 3,
            "pilot_slots": 2,
            "silent_slots": 22,
            "reference_power": 0.5,
            "companding": 1.45,
            "gain_memory": 50.0,
            "weigh_by_snr": True,
            "step_scale": 0.65,
        },
    },
    "average": {"iterations": 2000, "step_size.scale": 0.05, "frame.symbols_per_slot": 100},
    "solve": {"step_size.scale": 0.5, "step_size.exponent": 1.0, "frame.symbols_per_slot": 100},
}

Source = Any  # a preset's name, a file, a mapping of keys or an Experiment


class FrameSettings(Settings):
    """The `[frame]` table. It sets the paper's frame, whose channel uses are every scheme's budget for a round."""

    symbols_per_slot: int = Field(10, ge=1, le=10**6)
    reference: Literal["shared", "each"] = "shared"


class ShrinkageSettings(PerturbationSize):
    """The `[perturbation]` table: the size ζ, and whether schemes other than `otacs` use the shrinkage too."""

    shrinkage: bool = False


class Experiment(Settings):
    """Every key of an experiment file. `docs/files.md` describes them."""

    format_version: Literal[1] = 1
    problem: Literal["field", "average", "solve", "custom"] = "field"
    scheme: Literal["otac", "otacs", "dbc", "anb", "cen", "noc"] = "otac"
    protocol: Literal["paper", "robust"] = "paper"
    agents: int = Field(5, ge=2)
    iterations: int = Field(1000, ge=1, le=10**12)
    runs: int = Field(1, ge=1, le=100_000)
    seed: int = Field(0, ge=0, lt=2**63)
    log_every: int = Field(0, ge=0)
    relaxation: float = Field(1.0, gt=0, lt=2)
    send_probability: float = Field(0.5, gt=0, lt=1)
    step_size: StepSize = StepSize()
    perturbation: ShrinkageSettings = ShrinkageSettings()
    frame: FrameSettings = FrameSettings()
    robust: RobustSettings = RobustSettings()
    channel: ChannelSettings = ChannelSettings()
    dropout: DropoutSettings = DropoutSettings()
    data: DataSettings = DataSettings()
    field: FieldSettings = FieldSettings()
    average: AverageSettings = AverageSettings()
    solve: SolveSettings = SolveSettings()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        gains = self.channel.gains
        if gains is not None and {len(gains), *map(len, gains)} != {self.agents}:
            raise ValueError(f"channel.gains needs {self.agents} rows of {self.agents} numbers, one for each agent")
        if any(absence.agent >= self.agents for absence in self.dropout.absences):
            raise ValueError(f"dropout.absences names an agent that is not there: they are 0 to {self.agents - 1}")
        if self.log_every and self.iterations > self.log_every * MOST_LOGGED_ROUNDS:
            raise ValueError(f"log_every is too small: a run logs at most {MOST_LOGGED_ROUNDS:,} rounds")
        if self.data.path is not None and self.problem != "field":
            raise ValueError(f'data.path is for problem = "field", and this problem is "{self.problem}"')
        return self

    def logged_rounds(self) -> list[int]:
        """The numbers of rounds after which metrics are taken: by default, a round number that gives up to 200."""
        spacings = (digit * 10**power for power in range(12) for digit in (1, 2, 5))
        every = self.log_every or next(each for each in spacings if self.iterations <= 200 * each)
        return [*range(0, self.iterations, every), self.iterations]


def read_keys(source: Source, folder: Path | None = None) -> dict[str, Any]:
    """The keys that `source` states. Paths are taken from `folder`, and `data.path` from the file that holds it."""
    if isinstance(source, Experiment):
        return source.to_table()
    if isinstance(source, Mapping):
        return override({}, source)
    if isinstance(source, str) and source in PRESETS:
        return {"problem": PRESETS[source]}
    path = find_file(source, folder or Path(), "experiment.toml", PRESETS)
    table = read_toml(path)
    check_version(table, FORMAT_VERSION, path)
    if not table:
        raise InputError(f"{path} holds no keys. `sdr-otac init DIR` writes a file to start from.")
    return anchor_data_path(table, path.parent)


def anchor_data_path(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """`table`, with its `data.path` made absolute from `folder`."""
    data = table.get("data")
    if isinstance(data, dict) and isinstance(data.get("path"), str) and data["path"]:
        return override(table, {"data.path": str((folder / Path(data["path"]).expanduser()).resolve())})
    return table


def load_experiment(
    source: Source, overrides: Mapping[str, Any] | None = None, *, defaults: Mapping[str, Any] | None = None
) -> Experiment:
    """An experiment from a preset's name, a TOML file or a mapping of keys.

    Args:
        overrides: Values by dotted key, which win over the source.
        defaults: Values by dotted key for what neither states.

    >>> load_experiment("gulf", {"channel.snr_db": -10}).agents
    100
    """
    stated = anchor_data_path(override(read_keys(source), overrides or {}), Path())
    problem = str(stated.get("problem", (defaults or {}).get("problem", "field")))
    table = override(override(override({}, _DEFAULTS.get(problem, {})), defaults or {}), stated)
    return validate(Experiment, table, source if isinstance(source, str | Path) else "The experiment")
