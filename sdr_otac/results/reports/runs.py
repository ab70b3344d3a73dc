"""Runs side by side: the closing table, the plot files and the HTML report."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from sdr_otac.results.folder import load_run
from sdr_otac.results.reports.bands import BANDS_IN_WORDS
from sdr_otac.results.reports.labels import key_label, scheme_name
from sdr_otac.results.reports.page import Page
from sdr_otac.results.reports.pictures import field_figure, images_figure
from sdr_otac.results.reports.plots import curves_figure, problem_metrics, seek_consensus
from sdr_otac.results.reports.style import save_figure
from sdr_otac.results.result import Result
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import flatten
from sdr_otac.support.files.writing import create_text, refuse_existing

_FIGURES = (
    ("NMSE, dB", "nmse_db", "{:.2f}"),
    ("Constant guess, dB", "constant_nmse_db", "{:.2f}"),
    ("Disagreement", "disagreement", "{:.3g}"),
    ("Transmit energy", "tx_energy", "{:.3g}"),
    ("Channel uses", "channel_uses", "{:,}"),
    ("Non-zero", "nonzero_fraction", "{:.0%}"),
    ("Lost rounds", "lost_rounds", "{:,}"),
)
_OF_CONSENSUS = ("disagreement", "nonzero_fraction")
_MOST_FIELD_PLOTS = 8


def summary_table(results: Mapping[str, Result]) -> tuple[list[str], list[list[str]]]:
    """The header and rows of the results' final figures.

    A figure that none of them has is left out.
    """
    figures = [
        *_FIGURES[:2],
        *((key_label(name), name, "{:.4g}") for name in problem_metrics(results)),
        *(each for each in _FIGURES[2:] if each[1] not in _OF_CONSENSUS or seek_consensus(results)),
    ]
    shown = [
        each
        for each in figures
        if any(result.summary.get(each[1]) is not None for result in results.values())
    ]
    rows = [
        [
            label,
            *(
                "" if (value := result.summary.get(key)) is None else form.format(value)
                for _, key, form in shown
            ),
        ]
        for label, result in results.items()
    ]
    return ["", *(heading for heading, _, _ in shown)], rows


def notes(results: Mapping[str, Result]) -> list[str]:
    """The results' data and what was taken from it, whether agents shared radios, and where nothing
    was heard.
    """
    keys = ("data", "data_description", "shared_radios")
    stated = (result.summary.get(key) for result in results.values() for key in keys)
    sources = dict.fromkeys(filter(None, stated))
    unheard = [label for label, result in results.items() if result.summary.get("nothing_heard")]
    return [
        *sources,
        *([f"Nothing was heard in at least one run of: {'; '.join(unheard)}."] if unheard else []),
    ]


def warnings(results: Mapping[str, Result]) -> list[str]:
    """Each warning of the results once. Unless all of them have it, it names those that do."""
    labels: dict[str, list[str]] = {}
    for label, result in results.items():
        for warning in result.summary.get("warnings", []):
            labels.setdefault(warning, []).append(label)
    where = {
        warning: "" if len(some) == len(results) else f" ({'; '.join(some)})"
        for warning, some in labels.items()
    }
    return [f"Warning{place}: {warning}" for warning, place in where.items()]


def scheme_label(summary: Mapping[str, Any]) -> str:
    """The scheme, with its protocol where it has one."""
    if "scheme_label" in summary:
        return str(summary["scheme_label"])
    # Release 0.1.0 stored no label.
    return (
        f"{summary['scheme']}, {summary['protocol']}"
        if summary["scheme"].startswith("otac")
        else summary["scheme"]
    )


def save_plots(result: Result, folder: Path) -> None:
    """The plots of a run folder."""
    save_figure(
        curves_figure({scheme_name(scheme_label(result.summary)): result}), folder / "curves"
    )
    if result.field is not None:
        save_figure(field_figure(result.field), folder / "field")
    if result.images is not None:
        save_figure(images_figure(result.images), folder / "images")


def comparison_page(
    title: str, results: Mapping[str, Result], figures: Sequence[Figure] = ()
) -> Page:
    """A page of final figures, curves, the settings that differ, and learnt fields."""
    page = Page(title)
    for warning in warnings(results):
        page.warning(warning)
    page.table(*summary_table(results))
    several = any(len(result.states) > 1 for result in results.values())
    averaged = f", averaged over runs. Lost rounds are summed over them. {BANDS_IN_WORDS}"
    page.paragraph(f"The table has the last round{averaged if several else '.'}")
    for note in notes(results):
        page.paragraph(note)
    for figure in figures:
        page.figure(figure, "The results, plotted")
    if not figures:
        page.figure(curves_figure(results), "The results, plotted", "curves.pdf")

    settings = {label: _stated(result) for label, result in results.items()}
    keys = dict.fromkeys(key for table in settings.values() for key in table)
    differing = [
        key for key in keys if len({repr(table.get(key)) for table in settings.values()}) > 1
    ]
    if differing:
        page.heading("Settings that differ")
        rows = [
            [label, *(f"{table.get(key, '')!s:.80}" for key in differing)]
            for label, table in settings.items()
        ]
        cells = [["", *differing], *rows]
        # The longer side goes down.
        header, *body = zip(*cells, strict=True) if len(differing) > len(rows) else cells
        page.table(header, body)
    fields = {label: result.field for label, result in results.items() if result.field is not None}
    if len(fields) <= _MOST_FIELD_PLOTS:
        for label, field in fields.items():
            page.heading(f"The field of the first run: {label}")
            page.figure(field_figure(field), "The true field beside the mean of the agents' models")
    images = {
        label: result.images for label, result in results.items() if result.images is not None
    }
    if len(images) <= _MOST_FIELD_PLOTS:
        for label, picture in images.items():
            page.heading(f"The end of the first run: {label}")
            page.figure(images_figure(picture), "The problem's picture of the final states")
    page.heading("Settings in common")
    first = next(iter(settings.values()))
    page.table(
        ["Key", "Value"], ([key, f"{first[key]!s:.200}"] for key in keys if key not in differing)
    )
    return page


def _stated(result: Result) -> dict[str, Any]:
    table = {**flatten(result.settings), "bench": result.summary.get("bench")}
    return {key: value for key, value in table.items() if value not in (None, {}, [])}


def report(runs: Iterable[str | Path | Result], out: str | Path) -> Path:
    """Write one self-contained HTML page that compares runs. No user's code is run.

        report(["runs/paper", "runs/robust"], "comparison.html")

    Args:
        runs: Results, or folders of runs or of studies.
        out: The page, which must not exist yet.

    Returns:
        The page's path.
    """
    out = Path(out)
    refuse_existing(out)
    results: dict[str, Result] = {}
    for each in [runs] if isinstance(runs, str | Path | Result) else runs:
        for result in (
            [each] if isinstance(each, Result) else map(load_run, _run_folders(Path(each)))
        ):
            name = scheme_label(result.summary)
            label = name if result.folder is None else f"{result.folder.resolve().name} ({name})"
            results[f"{label} #{len(results) + 1}" if label in results else label] = result
    if not results:
        raise InputError("A report needs at least one run.")
    create_text(out, comparison_page("Comparison of runs", results).html())
    return out


def _run_folders(folder: Path) -> list[Path]:
    """A study stands for all its points."""
    return sorted((folder / "points").glob("*")) if (folder / "study.toml").exists() else [folder]
