"""An experiment with its inputs read and checked, ready to run here or elsewhere."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sdr_otac.experiments.assembly import problem_factory, read_data
from sdr_otac.experiments.copies import Copies
from sdr_otac.experiments.limits import check_memory
from sdr_otac.experiments.media import (
    GivenMedium,
    MediumFactory,
    is_medium_class,
    load_medium,
    refuse_two_media,
)
from sdr_otac.experiments.older_folders import implied_keys, unchecked_code
from sdr_otac.experiments.settings import CUSTOM, ON_BENCH, Experiment, problem_class
from sdr_otac.experiments.single import run_single
from sdr_otac.experiments.sources import relink
from sdr_otac.experiments.unused import unused_notices, watched, without_effect
from sdr_otac.experiments.verdicts import notices_of_releases
from sdr_otac.method.aggregation.base import Aggregator
from sdr_otac.method.problem.base import ProblemFactory
from sdr_otac.method.problem.inputs import digest
from sdr_otac.method.protocol.channel import ChannelSettings
from sdr_otac.results.result import FORMAT_VERSION, METRICS, Result, gather
from sdr_otac.support import plugins
from sdr_otac.support.arrays import State
from sdr_otac.support.errors import InputError
from sdr_otac.support.notices import Notice, Severity
from sdr_otac.support.plugins.members import members_of, set_aside

if TYPE_CHECKING:
    from sdr_otac.experiments.on_bench import OnBench

#: Data that has been read, with its checksum, by the class that reads it and the keys that
#: name it.
DataCache = dict[tuple[type, str], tuple[Any, str]]
#: The key of `inputs.toml` that identifies the gains in the channel's file.
CHANNEL_CHECKSUM = "channel_sha256"


@dataclass
class Plan:
    """What a run needs, and what its folder says of it.

    Attributes:
        custom: The problem, if it was passed from Python.
        data: What the problem's `read_data` returned.
        identity: The settings files of its run folder, in which users' Python files go by the names
            of their copies.
        code: The contents of those copies, by name.
        sources: The contents of the originals, and of the channel's file, by path.
        facts: What its summary says of where it ran and on what data.
        warnings: The notices that are known before it runs.
        medium: The medium, if it was passed from Python.
        name: What a new folder is called after.
        stated: The dotted keys that the user chose. Any that has no effect gets a warning.
        unread: In a `watched` plan, those of them that have not been read so far.
        changed_files: A notice for each file of the user's that differs from the copy that runs.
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
    on_bench: OnBench | None = None
    medium: GivenMedium | None = None
    name: str = "run"
    stated: list[str] = field(default_factory=list)
    unread: set[str] = field(default_factory=set)
    changed_files: list[Notice] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        experiment: Experiment,
        problem: ProblemFactory | None,
        cache: DataCache | None = None,
        *,
        on_bench: OnBench | None = None,
        medium: GivenMedium | None = None,
    ) -> Plan:
        """Read the data, unless `cache` has it, and check that the experiment can run.

        It runs `on_bench`, on a user's `medium`, or else on the simulated channel.
        """
        experiment, notices = _with_true_medium(experiment, on_bench, medium)
        cache = {} if cache is None else cache
        with plugins.located_errors():
            data, checksum = _read_once(experiment, problem, cache)
            check_memory(experiment, custom=problem, data=data)
            facts = _facts(experiment, problem, data)
        # What was set aside here would not reach the summary of a run in another process.
        notices += set_aside(problem_class(experiment.problem, problem))
        table = experiment.to_table()
        inputs = {
            "format_version": FORMAT_VERSION,
            "data_sha256": checksum,
            **_fingerprints(experiment, problem, medium),
        }
        channel_files: dict[str, bytes] = {}
        if on_bench is None and (medium is None or is_medium_class(medium)):
            channel_files, checksum = _read_channel_once(experiment, cache)
            if channel_files:
                inputs[CHANNEL_CHECKSUM] = checksum
        if on_bench is None and medium is None:
            load_medium(experiment.channel.medium)  # or a mistake would show only in a run
        bench_table = {} if on_bench is None else on_bench.settings.to_table()
        copies = Copies([table, bench_table])
        plan = cls(
            experiment=experiment,
            factory=problem_factory(experiment, data, problem),
            custom=problem,
            data=data,
            identity={"experiment.toml": relink(table, copies.stored), "inputs.toml": inputs},
            code=copies.contents(),
            sources=copies.sources() | channel_files,
            facts=facts,
            warnings=list(notices),
            medium=medium,
            name=Path(facts["problem"]).stem,
        )
        if on_bench is not None:
            plan._join(on_bench, copies)
        return plan

    def _join(self, on_bench: OnBench, copies: Copies) -> None:
        if not self.experiment.scheme_class.on_radios:
            raise InputError(
                f'The scheme "{self.facts["scheme"]}" is a model, not a signal. It runs without a '
                "bench."
            )
        on_bench.agents = self.experiment.agents
        self.on_bench = on_bench
        self.facts |= on_bench.facts()
        self.warnings += on_bench.warnings
        self.changed_files += on_bench.changed_files
        self.identity["inputs.toml"]["record"] = False
        self.identity["bench.toml"] = relink(on_bench.settings.to_table(), copies.stored)
        if on_bench.profile is not None:
            self.identity["profile.toml"] = on_bench.profile.to_table()

    def descriptions(self) -> list[str]:
        """What was taken from the data file, to be told before the first round."""
        description = self.facts.get("data_description")
        return [description] if description else []

    def implied(self, path: Path) -> dict[str, Any]:
        """What the stored file `path` means by the keys that its release did not have."""
        return implied_keys(path, self.identity, self.experiment, self.custom)

    def note_folder(self, folder: Path) -> list[Notice]:
        """Keep, and return, what there is to say of going on with `folder`."""
        notices = [*self.changed_files, *unchecked_code(folder, self.identity)]
        self.warnings += notices
        return notices

    def watched(self) -> Plan:
        """A copy for one run, whose `unread` loses each stated key when the run reads it."""
        if not self.stated:
            return self
        unread = set(self.stated)
        experiment = watched(self.experiment, unread)
        factory = problem_factory(experiment, self.data, self.custom)
        return replace(self, experiment=experiment, factory=factory, unread=unread)

    def run(self, run_index: int, medium: MediumFactory | None = None, **options: Any) -> State:
        """Do one run and return its record. The `options` are those of `run_single`.

        Args:
            medium: Opens a bench.
        """
        carrier = medium or self.medium
        with plugins.supplied(self.sources):
            plan = self.watched()
            record = run_single(
                plan.experiment, plan.factory, run_index, carrier, unread=plan.unread, **options
            )
        return record | {"unread_keys": sorted(plan.unread)}

    def unused(self, records: Iterable[State]) -> set[str]:
        """The stated keys that had no effect on any of these runs."""
        if not self.stated:
            return set()
        never_read = set(self.stated)
        is_silent = True
        for record in records:
            never_read &= set(record.get("unread_keys", ()))  # an earlier release did not tell
            energy = record["metrics"][-1, METRICS.index("tx_energy")]
            is_silent = is_silent and not (record["listens"] or energy)
        with plugins.supplied(self.sources):
            is_class = is_medium_class(self.medium)
            return never_read | without_effect(self.experiment, self.stated, is_silent, is_class)

    def notices(self, records: Sequence[State]) -> list[str]:
        """All notices of these runs but those that their records hold."""
        # A problem that has named an unused key itself has given the better reason.
        said = {Notice.of(each).subject for each in records[0].get("warnings", ())}
        unused = [key for key in self.unused(records) if f"unused key: {key}" not in said]
        return [*self.warnings, *unused_notices(unused), *notices_of_releases(records)]

    def gather(self, records: Sequence[State], folder: Path | None) -> Result:
        """The result of these runs. In a `folder`, its settings name the copies of users' files."""
        if folder is None:
            settings = self.experiment.to_table()
        else:
            settings = self.identity["experiment.toml"]
        rounds = self.experiment.logged_rounds()
        return gather(settings, rounds, records, folder, self.notices(records), **self.facts)


def _with_true_medium(
    experiment: Experiment, on_bench: OnBench | None, medium: GivenMedium | None
) -> tuple[Experiment, list[Notice]]:
    """The experiment with a `channel.medium` that says what carries its frames."""
    name = experiment.channel.medium
    notices = []
    if on_bench is not None:
        refuse_two_media(name, "the bench")
        name = ON_BENCH
    elif medium is not None:
        refuse_two_media(name, "the argument `medium`")
        name = CUSTOM
    elif name == CUSTOM:
        raise InputError(
            'A "custom" medium is Python code: pass it as sdr_otac.run(..., medium=...), or set '
            'channel.medium = "wmac" for the simulated channel.'
        )
    elif name == ON_BENCH:
        name = ChannelSettings().medium
        text = (
            "These settings come from a run on a bench, and this run used the simulated channel. "
            f'Add --bench to repeat that run, or set channel.medium = "{name}".'
        )
        notices.append(Notice(text, "settings of a bench", Severity.WARNING))
    if name == experiment.channel.medium:
        return experiment, notices
    channel = experiment.channel.model_copy(update={"medium": name})
    return experiment.model_copy(update={"channel": channel}), notices


def _read_once(
    experiment: Experiment, problem: ProblemFactory | None, cache: DataCache
) -> tuple[Any, str]:
    """The problem's data, if it has any, and their checksum."""
    kind = problem_class(experiment.problem, problem)
    if not members_of(kind).reads_data():
        return None, ""
    key = (kind, experiment.data.to_toml())
    if key not in cache:
        data = read_data(experiment, problem)
        cache[key] = (data, digest(data))
    return cache[key]


def _read_channel_once(experiment: Experiment, cache: DataCache) -> tuple[dict[str, bytes], str]:
    """The content of the channel's file by its path, if it has one, and a checksum of its gains."""
    channel = experiment.channel
    name = channel.gain_key
    if name is None or not isinstance(getattr(channel, name), str):
        return {}, ""
    from sdr_otac.problems.tables.links import file_contents, given_gains

    key = (ChannelSettings, f"{name} {experiment.agents} {getattr(channel, name)}")
    if key not in cache:
        files = file_contents(channel)
        with plugins.supplied(files):
            cache[key] = (files, digest(given_gains(channel, experiment.agents)))
    return cache[key]


def _facts(experiment: Experiment, problem: ProblemFactory | None, data: Any) -> dict[str, Any]:
    scheme = _short(experiment.scheme)
    facts = {
        "problem": _short(experiment.problem),
        "scheme": scheme,
        "scheme_label": experiment.scheme_class.label(scheme, experiment),
        "seeks_consensus": getattr(experiment.scheme_class, "seeks_consensus", True) is not False,
        "channel_medium": _short(experiment.channel.medium),
        "bench": None,
        "data": None,
        "data_points": None,
    }
    kind = members_of(problem_class(experiment.problem, problem))
    if kind.reads_data():
        facts |= kind.describe_data(experiment.data, data)
    return facts


def _fingerprints(
    experiment: Experiment, problem: ProblemFactory | None, medium: GivenMedium | None
) -> dict[str, str]:
    """The checksums of the user's code that has no file to copy. Other code has empty ones."""
    scheme = None
    if _is_in_a_module(experiment.scheme):
        scheme = experiment.scheme_class
    if _is_in_a_module(experiment.problem):
        problem = problem_class(experiment.problem)
    if _is_in_a_module(experiment.channel.medium):
        medium = load_medium(experiment.channel.medium)
    parts = {"problem_code": problem, "scheme_code": scheme, "medium_code": medium}
    checksums = dict.fromkeys(parts, "")
    for key, code in parts.items():
        if code is not None:
            from sdr_otac.experiments.fingerprint import fingerprint

            checksums[key] = fingerprint(code)
    if _is_in_a_module(experiment.aggregator):  # which counts as a part of the scheme
        from sdr_otac.experiments.fingerprint import fingerprint

        aggregator = plugins.load_class("aggregators", experiment.aggregator, Aggregator)
        checksums["scheme_code"] += fingerprint(aggregator)
    return checksums


def _is_in_a_module(reference: str) -> bool:
    """Whether it names a class of a user's module. One of ours may change with a release."""
    is_ours = reference.startswith("sdr_otac.")
    return ":" in reference and plugins.file_of(reference) is None and not is_ours


def _short(reference: str) -> str:
    """A reference without the folder of its file."""
    path = plugins.file_of(reference)
    return reference if path is None else f"{path.name}:{reference.rpartition(':')[2]}"
