"""Making one run folder of the nodes' folders.

Only numbers and settings are read: no user's code is loaded.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from sdr_otac.bench.round_clock import START_TOLERANCE_S
from sdr_otac.experiments.settings import CUSTOM
from sdr_otac.nodes import folder as files
from sdr_otac.nodes.combining import Combination, is_finished
from sdr_otac.nodes.reporting import node_facts, node_warnings
from sdr_otac.results.folder import claim, record_path, write_result
from sdr_otac.results.reports.runs import save_plots
from sdr_otac.results.result import METRICS, Result, gather
from sdr_otac.support.arrays import State
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.store import save_state
from sdr_otac.support.notices import Notice, raise_if_failed

_SCORED_APART = "Each node scored its agents on its own data alone."


def merge(folders: Iterable[str | Path], out: str | Path, *, partial: bool = False) -> Result:
    """Make an ordinary run folder of the folders of all nodes.

    Every figure means what it means on one host. With nₖ agents and the value vₖ on node k, `nmse`
    and a problem's metric are Σ nₖ·vₖ / Σ nₖ. One for which that is not the figure of all agents,
    such as a worst case or a scheme's metric, is left out with a warning. Energy, listens and
    losses are sums, and the disagreement is that of all agents.

    With the folders that `run_node` left:

        result = merge(["left", "right"], "runs/both")

    Any other folder is refused, and nothing is written:

    >>> try:
    ...     merge(["nowhere"], "both")
    ... except InputError as error:
    ...     print(error)
    nowhere is not a node's folder: it has no node.toml. `sdr-otac node` makes one.

    Args:
        out: A new or empty folder.
        partial: Go on without the nodes that are missing, and with the last checkpoint of those
            that did not finish.

    Returns:
        The result. Its summary has `nodes`, which tells by radio what each one scored, skipped,
        lost and corrected.

    Raises:
        InputError: The folders are of different experiments or runs, or some are missing or
            unfinished.
        RunError: The listeners heard nothing. The folder is written all the same.
    """
    if isinstance(folders, str | Path):
        folders = [folders]
    paths = [Path(each) for each in folders]
    out = Path(out)
    if not paths:
        raise InputError("Name the nodes' folders to merge.")
    if out.is_dir() and any(out.iterdir()):
        raise InputError(f"{out} is not empty and will not be overwritten. Choose another folder.")
    merged = read_merged(paths, out, partial=partial)
    with claim(out, merged.settings, resume=False, code=merged.code):
        merged.write(out)
    raise_if_failed(merged.result.summary)
    return merged.result


class MergedRun(NamedTuple):
    """All that goes into a merged folder.

    Attributes:
        settings, code: Its settings files, and its copies of users' Python files, by name.
    """

    result: Result
    record: State
    settings: files.SettingsFiles
    code: dict[str, bytes]

    def write(self, folder: Path) -> None:
        """Write the results into a claimed folder. The summary, which ends a run, is last."""
        save_state(record_path(folder, 0), self.record)
        save_plots(self.result, folder)
        write_result(self.result, folder)


def read_merged(
    paths: Sequence[Path], out: Path, *, partial: bool = False, notices: Sequence[str] = ()
) -> MergedRun:
    """What `merge` would write into `out`, with these `notices` beside the nodes' own."""
    nodes = [_NodeFolder.read(path) for path in paths]
    try:
        _check_one_experiment(nodes)
        radios = [radio["name"] for radio in nodes[0].settings["bench.toml"]["radios"]]
        absences = _absences(nodes, radios, partial)
        begun = sorted(
            (node for node in nodes if node.record), key=lambda node: radios.index(node.radio)
        )
        return _merged(begun, out, [*absences, *_differences(begun), *notices])
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(
            f"One of the nodes' folders is damaged ({error!r:.100}). Copy them again."
        ) from None


@dataclass
class _NodeFolder:
    """What one node left. Its `record` is empty if it never began."""

    path: Path
    radio: str
    settings: dict[str, dict[str, Any]]
    code: dict[str, bytes]
    record: State

    @classmethod
    def read(cls, path: Path) -> Self:
        radio = files.radio_of(path)
        code = {}
        for copy in sorted(path.glob("code/**/*.py")):
            if copy.resolve().is_relative_to(path.resolve()):  # and not a link to elsewhere
                code[copy.relative_to(path).as_posix()] = copy.read_bytes()
        return cls(path, radio, files.read_settings(path), code, files.read_record(path) or {})

    @property
    def report(self) -> State:
        """Its `NodeMedium.report`."""
        return self.record["node"]

    def last_scores(self) -> dict[str, float | None]:
        """`nmse` and the named metrics of its own agents, in its last logged round."""
        scores = {"nmse": self.record["metrics"][-1, METRICS.index("nmse")]}
        scores |= {name: values[-1] for name, values in self.record["problem_metrics"].items()}
        return {name: float(each) if np.isfinite(each) else None for name, each in scores.items()}


def _check_one_experiment(nodes: Sequence[_NodeFolder]) -> None:
    first = nodes[0]
    keys = files.shared_keys(first.settings)
    seen: dict[str, Path] = {}
    for node in nodes:
        others = files.shared_keys(node.settings)
        both = f"{first.path} and {node.path} are of different experiments"
        for key in {**keys, **others}:
            if keys.get(key) != others.get(key):
                raise InputError(
                    f"{both}: {key} is {keys.get(key)!r:.70} and {others.get(key)!r:.70}."
                )
        for name in {**first.code, **node.code}:
            if first.code.get(name) != node.code.get(name):
                raise InputError(f"{both}: their copies of {name} differ.")
        if node.radio in seen:
            raise InputError(
                f"{seen[node.radio]} and {node.path} are both of radio {node.radio!r}. Name only "
                "one."
            )
        seen[node.radio] = node.path


def _absences(nodes: Sequence[_NodeFolder], radios: Sequence[str], partial: bool) -> list[Notice]:
    """Refuse missing and unfinished nodes or, with `partial`, warn of them."""
    records = {node.radio: node.record for node in nodes if node.record}
    missing = [radio for radio in radios if radio not in records]
    stopped = [
        f"{radio} (round {record['round_index']:,})"
        for radio, record in records.items()
        if not is_finished(record)
    ]
    faults = []
    remedies = []
    notices = []
    if missing:
        fault = f"The nodes of these radios are missing, or never began: {', '.join(missing)}."
        faults.append(fault)
        remedies.append("name their folders too")
        effect = "Their agents are left out of every figure."
        notices.append(Notice(f"{fault} {effect}", "missing nodes", size=len(missing)))
    if stopped:
        fault = f"These nodes did not finish: {', '.join(stopped)}."
        faults.append(fault)
        remedies.append("repeat a node's command to finish it")
        effect = "Their agents count as they stood at their last checkpoint."
        notices.append(Notice(f"{fault} {effect}", "unfinished nodes", size=len(stopped)))
    if not faults or (partial and records):
        return notices
    if records:
        remedies.append("add --partial to merge what there is")
    raise InputError(f"{' '.join(faults)} {', or '.join(remedies).capitalize()}.")


def _differences(nodes: Sequence[_NodeFolder]) -> list[Notice]:
    """Notices of what may differ between the nodes of one run, but seldom on purpose."""
    notices = _different_starts(nodes)
    profiles = [node.settings.get("profile.toml") for node in nodes]
    if any(profile != profiles[0] for profile in profiles):
        text = (
            "The nodes did not all have the same profile, so their carriers and gains may not "
            "have matched."
        )
        notices.append(Notice(text, "different profiles"))
    for part in ("problem", "scheme"):
        checksums = {node.settings["inputs.toml"].get(f"{part}_code") for node in nodes}
        if len(checksums - {None}) > 1:
            text = f"The nodes were not all given the same Python code for the {part}."
            notices.append(Notice(text, f"different code: {part}"))
    paths = [node.settings["experiment.toml"].get("data", {}).get("path", "") for node in nodes]
    if not _same_data(nodes) and not all("{agent}" in path for path in paths):
        text = (
            "The nodes read different data. That is right only if the problem expects a file for "
            "each node."
        )
        notices.append(Notice(text, "different data"))
    return notices


def _different_starts(nodes: Sequence[_NodeFolder]) -> list[Notice]:
    """A notice if the starts differ. Nodes that were never on the air together are refused."""
    early = min(nodes, key=lambda node: node.report["start_s"])
    late = max(nodes, key=lambda node: node.report["start_s"])
    apart_s = late.report["start_s"] - early.report["start_s"]
    if not apart_s:
        return []
    run_s = early.settings["experiment.toml"]["iterations"] * early.report["period_s"]
    corrected = early.report["corrections"] or late.report["corrections"]
    if apart_s >= run_s and not corrected:
        raise InputError(
            f"{early.path} and {late.path} are of different runs: the first was over before the "
            f"second began, {apart_s:,.0f} s after it."
        )
    text = (
        f"Radio {late.radio!r} was given a --start {apart_s:.3g} s after that of {early.radio!r}."
    )
    if apart_s > START_TOLERANCE_S and not corrected:
        text += (
            f" Nodes whose starts are over {START_TOLERANCE_S} s apart may take each other's "
            "frames for another run's."
        )
    return [Notice(text, "different starts", size=apart_s)]


def _same_data(nodes: Sequence[_NodeFolder]) -> bool:
    return len({node.settings["inputs.toml"]["data_sha256"] for node in nodes}) == 1


def _merged(nodes: Sequence[_NodeFolder], out: Path, notices: Sequence[str]) -> MergedRun:
    settings = _settings(nodes)
    experiment = settings["experiment.toml"]
    plug_ins = (experiment["problem"], experiment["scheme"])
    record = Combination(
        [node.record for node in nodes],
        experiment["agents"],
        same_data=_same_data(nodes),
        users_code=any(name == CUSTOM or ":" in name for name in plug_ins),
    ).record()
    rounds = nodes[0].record["rounds"][: len(record["metrics"])].tolist()
    facts = _facts(nodes) | {"iterations": rounds[-1]}
    of_nodes = node_warnings([node.report for node in nodes], experiment["iterations"])
    result = gather(experiment, rounds, [record], out, [*notices, *of_nodes], **facts)
    return MergedRun(result, record, settings, nodes[0].code)


def _settings(nodes: Sequence[_NodeFolder]) -> dict[str, dict[str, Any]]:
    """The first node's settings files, with each radio as its own node knew it."""
    bench = nodes[0].settings["bench.toml"]
    radios = {radio["name"]: radio for radio in bench["radios"]}
    for node in nodes:
        for radio in node.settings["bench.toml"]["radios"]:
            if radio["name"] == node.radio:
                radios[node.radio] = radio
    return nodes[0].settings | {"bench.toml": bench | {"radios": list(radios.values())}}


def _facts(nodes: Sequence[_NodeFolder]) -> dict[str, Any]:
    """What the summary says of the nodes, of where they ran, and on what data."""
    facts = dict(nodes[0].record["facts"])
    facts["nodes"] = {
        node.radio: node_facts(node.report) | {"metrics": node.last_scores()} for node in nodes
    }
    if not _same_data(nodes):
        sentences = []
        for node in nodes:
            if description := node.record["facts"].get("data_description"):
                sentences.append(f"{node.radio}: {description}")
        facts["data_points"] = None
        facts["data_description"] = " ".join([*sentences, _SCORED_APART])
    return facts
