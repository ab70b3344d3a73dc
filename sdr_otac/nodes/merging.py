"""Making one run folder of the nodes' folders.

Only numbers and settings are read: no user's code is loaded.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sdr_otac.nodes import folder as files
from sdr_otac.nodes.reporting import node_facts, node_warnings
from sdr_otac.results.folder import claim, record_path, write_result
from sdr_otac.results.reports.runs import save_plots
from sdr_otac.results.result import METRICS, Result, gather
from sdr_otac.support.arrays import Floats, State
from sdr_otac.support.errors import InputError, RunError
from sdr_otac.support.files.settings import flatten, read_toml
from sdr_otac.support.files.store import save_state

#: The bench's keys that concern one host alone. So do all of a radio's, but for its name and
#: `receive_only`.
_OWN_KEYS = ("radios", "timeout_s", "air")
_SCORED_APART = "Each node scored its agents on its own data alone."


@dataclass
class _NodeFolder:
    path: Path
    radio: str
    settings: dict[str, dict[str, Any]]
    code: dict[str, bytes]
    record: State

    @classmethod
    def read(cls, path: Path) -> "_NodeFolder":
        radio = files.radio_of(path)
        names = [
            "experiment.toml",
            "bench.toml",
            "inputs.toml",
            *["profile.toml"] * (path / "profile.toml").exists(),
        ]
        copies = (
            each
            for each in sorted(path.glob("code/**/*.py"))
            if each.resolve().is_relative_to(path.resolve())
        )
        code = {each.relative_to(path).as_posix(): each.read_bytes() for each in copies}
        return cls(
            path,
            radio,
            {name: read_toml(path / name) for name in names},
            code,
            files.read_record(path) or {},
        )

    @property
    def finished(self) -> bool:
        return "warnings" in self.record

    def shared_keys(self) -> dict[str, Any]:
        """What all nodes of one experiment have in common."""
        bench = self.settings["bench.toml"]
        keys = flatten(self.settings["experiment.toml"])
        keys |= flatten(
            {key: value for key, value in bench.items() if key not in _OWN_KEYS}, "bench."
        )
        keys["bench.radios"] = [
            each["name"] + " (receive only)" * each["receive_only"] for each in bench["radios"]
        ]
        return {key: value for key, value in keys.items() if key != "data.path"}


def merge(folders: Iterable[str | Path], out: str | Path, *, partial: bool = False) -> Result:
    """Make an ordinary run folder of the folders of all nodes.

    `nmse` and the problem's metrics are the means of the nodes' own, weighted by their numbers of
    agents. The disagreement is that of all agents. A problem's picture is that of the first node's
    agents.

        result = merge(["left", "right"], "runs/both")

    Args:
        out: A new or empty folder.
        partial: Go on without the nodes that are missing, and with the last checkpoint of those
            that did not finish.

    Returns:
        The result. Its summary has `nodes`, which tells by radio what each one skipped, lost and
        corrected.

    Raises:
        InputError: The folders are of different experiments or runs, or some are missing or
            unfinished.
        RunError: No node heard anything. The folder is written all the same.
    """
    paths = [Path(each) for each in ([folders] if isinstance(folders, str | Path) else folders)]
    out = Path(out)
    if not paths:
        raise InputError("Name the nodes' folders to merge.")
    if out.is_dir() and any(out.iterdir()):
        raise InputError(f"{out} is not empty and will not be overwritten. Choose another folder.")
    nodes = [_NodeFolder.read(path) for path in paths]
    try:
        _check_one_experiment(nodes)
        names = [each["name"] for each in nodes[0].settings["bench.toml"]["radios"]]
        warnings = _absences(nodes, names, partial)
        nodes = sorted(
            (node for node in nodes if node.record), key=lambda node: names.index(node.radio)
        )
        warnings += _differences(nodes)
        identity = _settings(nodes)
        record = _combined(nodes)
        result = _gather(nodes, identity["experiment.toml"], record, out, warnings)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, IndexError, AttributeError) as error:
        raise InputError(
            f"One of the nodes' folders is damaged ({error!r:.100}). Copy them again."
        ) from None
    with claim(out, identity, resume=False, code=nodes[0].code):
        save_state(record_path(out, 0), record)
        save_plots(result, out)
        write_result(result, out)
    if result.summary["nothing_heard"]:
        raise RunError(result.summary["nothing_heard"])
    return result


def _check_one_experiment(nodes: Sequence[_NodeFolder]) -> None:
    first = nodes[0]
    keys = nodes[0].shared_keys()
    seen = dict[str, Path]()
    for node in nodes:
        others = node.shared_keys()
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


def _absences(nodes: Sequence[_NodeFolder], names: Sequence[str], partial: bool) -> list[str]:
    """Refuse missing and unfinished nodes or, with `partial`, warn of them."""
    begun = {node.radio for node in nodes if node.record}
    missing = [name for name in names if name not in begun]
    stopped = {
        node.radio: node.record["round_index"]
        for node in nodes
        if node.record and not node.finished
    }
    faults = [
        f"The nodes of these radios are missing, or never began: {', '.join(missing)}."
    ] * bool(missing)
    if stopped:
        faults.append(
            "These nodes did not finish: "
            f"{', '.join(f'{k} (round {at:,})' for k, at in stopped.items())}."
        )
    if faults and not (partial and begun):
        remedies = ["name their folders too"] * bool(missing) + [
            "repeat a node's command to finish it"
        ] * bool(stopped)
        remedy = ", or ".join(remedies + ["add --partial to merge what there is"] * bool(begun))
        raise InputError(f"{' '.join(faults)} {remedy[0].upper()}{remedy[1:]}.")
    effects = ["Their agents are left out of every figure."] * bool(missing)
    effects += ["Their agents count as they stood at their last checkpoint."] * bool(stopped)
    return [f"{fault} {effect}" for fault, effect in zip(faults, effects, strict=True)]


def _differences(nodes: Sequence[_NodeFolder]) -> list[str]:
    """Warnings of what may differ between the nodes of one run, but seldom on purpose."""
    experiment = nodes[0].settings["experiment.toml"]
    warnings = []
    early, late = (
        pick(nodes, key=lambda node: node.record["node"]["start_s"]) for pick in (min, max)
    )
    apart_s = late.record["node"]["start_s"] - early.record["node"]["start_s"]
    corrected = any(node.record["node"]["corrections"] for node in (early, late))
    if apart_s >= experiment["iterations"] * early.record["node"]["period_s"] and not corrected:
        raise InputError(
            f"{early.path} and {late.path} are of different runs: the first was over before the "
            f"second began, {apart_s:,.0f} s after it."
        )
    if apart_s:
        warnings.append(
            f"Radio {late.radio!r} was given a --start {apart_s:.3g} s after that of "
            f"{early.radio!r}."
        )
    if len({repr(node.settings.get("profile.toml")) for node in nodes}) > 1:
        warnings.append(
            "The nodes did not all have the same profile, so their carriers and gains may not "
            "have matched."
        )
    paths = [node.settings["experiment.toml"].get("data", {}).get("path", "") for node in nodes]
    checksums = {node.settings["inputs.toml"]["data_sha256"] for node in nodes}
    if len(checksums) > 1 and not all("{agent}" in path for path in paths):
        warnings.append(
            "The nodes read different data. That is right only if the problem expects a file for "
            "each node."
        )
    return warnings


def _settings(nodes: Sequence[_NodeFolder]) -> dict[str, dict[str, Any]]:
    """The first node's settings files, with each radio as its own node knew it."""
    own = {
        node.radio: each
        for node in nodes
        for each in node.settings["bench.toml"]["radios"]
        if each["name"] == node.radio
    }
    bench = nodes[0].settings["bench.toml"]
    return nodes[0].settings | {
        "bench.toml": bench | {"radios": [own.get(each["name"], each) for each in bench["radios"]]}
    }


def _combined(nodes: Sequence[_NodeFolder]) -> State:
    """The record of the whole run."""
    records = [node.record for node in nodes]
    rows = max(len(each["metrics"]) for each in records)
    counts = np.array([len(each["own"]) for each in records])

    def held(record: State, values: Floats) -> Floats:
        """A node that stopped keeps its last logged row."""
        return values[np.minimum(np.arange(rows), len(record["metrics"]) - 1)]

    def mean(values: Floats) -> Floats:
        """Over the first axis, nodes, by their agents. Those that have no value are left out."""
        known = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            return np.tensordot(counts, np.where(known, values, 0), 1) / np.tensordot(
                counts, known, 1
            )

    own = dict(
        zip(
            METRICS,
            np.stack([held(each, each["metrics"]) for each in records]).transpose(2, 0, 1),
            strict=True,
        )
    )
    means = np.stack([held(each, each["means"]) for each in records])
    states = np.full(
        (nodes[0].settings["experiment.toml"]["agents"], records[0]["states"].shape[1]), np.nan
    )
    for each in records:
        states[each["own"]] = each["states"]
    # The variance over all agents is the mean of that within each node, and that between the nodes'
    # means.
    variance = mean(own["disagreement"] ** 2) + mean(((means - mean(means)) ** 2).mean(axis=2))
    if all(node.finished for node in nodes):
        variance[-1] = np.nanvar(states, axis=0).mean()
    metrics = {
        "nmse": mean(own["nmse"]),
        "disagreement": np.sqrt(variance),
        "nonzero_fraction": mean(own["nonzero_fraction"]),
        "tx_energy": own["tx_energy"].sum(axis=0),
        "channel_uses": own["channel_uses"].max(axis=0),
        "lost_rounds": own["lost_rounds"].sum(axis=0),
    }
    names = dict.fromkeys(name for each in records for name in each["problem_metrics"])
    unknown = np.full(rows, np.nan)
    unheard = {
        node.radio: message for node in nodes if (message := node.record.get("nothing_heard"))
    }
    nobody_heard = len(unheard) == len(nodes)
    constants = [each["constant_nmse"] for each in records if each.get("constant_nmse") is not None]
    return {
        "metrics": np.column_stack([metrics[name] for name in METRICS]),
        "problem_metrics": {
            name: mean(
                np.stack(
                    [held(each, each["problem_metrics"].get(name, unknown)) for each in records]
                )
            )
            for name in names
        },
        "states": states,
        "listens": sum(each["listens"] for each in records),
        "lost": dict(sum((Counter(each["lost"]) for each in records), Counter[str]())),
        "loop_seconds": max(each["loop_seconds"] for each in records),
        "nothing_heard": next(iter(unheard.values())) if nobody_heard else None,
        "warnings": [
            *(
                warning
                for each in records
                for warning in (*each.get("plan_warnings", ()), *each.get("warnings", ()))
            ),
            *(
                f"Radio {radio!r}: {message}"
                for radio, message in unheard.items()
                if not nobody_heard
            ),
        ],
        "constant_nmse": float(np.mean(constants)) if constants else None,
        "picture": next((each["picture"] for each in records if each.get("picture")), None),
    }


def _gather(
    nodes: Sequence[_NodeFolder],
    experiment: dict[str, Any],
    record: State,
    out: Path,
    warnings: list[str],
) -> Result:
    first = nodes[0].record
    reports = [node.record["node"] for node in nodes]
    rounds = first["rounds"][: len(record["metrics"])].tolist()
    facts = first["facts"] | {
        "nodes": {each["radio"]: node_facts(each) for each in reports},
        "iterations": rounds[-1],
    }
    if len({node.settings["inputs.toml"]["data_sha256"] for node in nodes}) > 1:
        described = (
            f"{node.radio}: {text}"
            for node in nodes
            if (text := node.record["facts"].get("data_description"))
        )
        facts |= {"data_points": None, "data_description": " ".join([*described, _SCORED_APART])}
    warnings = warnings + node_warnings(reports, experiment["iterations"])
    return gather(experiment, rounds, [record], out, warnings, **facts)
