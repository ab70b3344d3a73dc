"""An experiment with its inputs read and checked, ready to run here or elsewhere."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sdr_otac.experiments.assembly import problem_factory, read_data
from sdr_otac.experiments.copies import Copies
from sdr_otac.experiments.limits import check_memory
from sdr_otac.experiments.settings import Experiment, problem_class
from sdr_otac.experiments.sources import relink
from sdr_otac.method.problem.base import ProblemFactory
from sdr_otac.method.problem.inputs import digest
from sdr_otac.results.result import FORMAT_VERSION, Result, gather
from sdr_otac.support import plugins
from sdr_otac.support.arrays import State
from sdr_otac.support.plugins.hooks import hooks

#: Data that has been read, with its checksum, by the problem's class and its `[data]` table.
DataCache = dict[tuple[type, str], tuple[Any, str]]


@dataclass
class Plan:
    """What a run needs, and what its folder says of it.

    Attributes:
        custom: The problem, if it was passed from Python.
        data: What the problem's `read_data` returned.
        identity: The settings files of its run folder, in which users' Python files go by the names
            of their copies.
        code: The contents of those copies, by name.
        sources: The contents of the originals, by path.
        facts: What its summary says of where it ran and on what data.
        warnings: Reasons not to trust it that are known before it runs.
    """

    experiment: Experiment
    factory: ProblemFactory
    custom: ProblemFactory | None
    data: Any
    identity: dict[str, dict[str, Any]]
    code: dict[str, bytes]
    sources: dict[str, bytes]
    facts: dict[str, Any]
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, experiment: Experiment, problem: ProblemFactory | None, cache: DataCache | None = None
    ) -> Plan:
        """Read the data, unless `cache` has it, and check that the experiment fits in memory."""
        kind = problem_class(experiment.problem, problem)
        cache = {} if cache is None else cache
        table = experiment.to_table()
        facts = {"bench": None, "data": None, "data_points": None}
        data = None
        checksum = ""
        with plugins.located_errors():
            if hooks(kind).reads_data():
                key = (kind, experiment.data.to_toml())
                if key not in cache:
                    cache[key] = (data := read_data(experiment, problem)), digest(data)
                data, checksum = cache[key]
                facts |= hooks(kind).describe_data(experiment.data, data)
            check_memory(experiment, custom=problem, data=data)
            names: dict[str, Any] = {key: _short(table[key]) for key in ("problem", "scheme")}
            names["scheme_label"] = experiment.scheme_class.label(names["scheme"], experiment)
        copies = Copies([table])
        identity = {
            "experiment.toml": relink(table, copies.stored),
            "inputs.toml": {"format_version": FORMAT_VERSION, "data_sha256": checksum},
        }
        factory = problem_factory(experiment, data, problem)
        return cls(
            experiment,
            factory,
            problem,
            data,
            identity,
            copies.contents(),
            copies.sources(),
            names | facts,
        )

    def gather(self, records: list[State], folder: Path | None) -> Result:
        settings = (
            self.experiment.to_table() if folder is None else self.identity["experiment.toml"]
        )
        return gather(
            settings, self.experiment.logged_rounds(), records, folder, self.warnings, **self.facts
        )


def _short(reference: str) -> str:
    """A reference without the folder of its file."""
    path = plugins.file_of(reference)
    return reference if path is None else f"{path.name}:{reference.rpartition(':')[2]}"
