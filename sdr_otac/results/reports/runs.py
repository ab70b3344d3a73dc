"""Runs side by side: the closing table, the plot files and the HTML report."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from sdr_otac.results.folder import load_run
from sdr_otac.results.reports.curves import BANDS_IN_WORDS, with_verdict
from sdr_otac.results.reports.labels import key_label, scheme_name
from sdr_otac.results.reports.page import Page
from sdr_otac.results.reports.pictures import field_figure, images_figure
from sdr_otac.results.reports.plots import curves_figure, problem_metrics, seek_consensus
from sdr_otac.results.reports.style import save_figure
from sdr_otac.results.result import Result
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.settings import flatten
from sdr_otac.support.files.writing import create_text, refuse_existing
from sdr_otac.support.notices import Notice, Severity, notice_lines


class _Figure(NamedTuple):
    """A column of the closing table: its heading, its key in a summary, and its format."""

    heading: str
    key: str
    form: str

    def cell(self, result: Result) -> str:
        value = result.summary.get(self.key)
        return "" if value is None else self.form.format(value)


_ERRORS = (
    _Figure("NMSE, dB", "nmse_db", "{:.2f}"),
    _Figure("Constant guess, dB", "constant_nmse_db", "{:.2f}"),
)
_OTHER_FIGURES = (
    _Figure("Disagreement", "disagreement", "{:.3g}"),
    _Figure("Transmit energy", "tx_energy", "{:.3g}"),
    _Figure("Channel uses", "channel_uses", "{:,}"),
    _Figure("Non-zero", "nonzero_fraction", "{:.0%}"),
    _Figure("Lost rounds", "lost_rounds", "{:,}"),
)
_OF_CONSENSUS = ("disagreement", "nonzero_fraction")
#: The other keys of `[channel]` describe the simulated channel alone.
_OF_EVERY_MEDIUM = ("channel.medium", "channel.noise_floor_error_db")
_MOST_PICTURES = 8


def summary_table(results: Mapping[str, Result]) -> tuple[list[str], list[list[str]]]:
    """The header and rows of the results' final figures.

    A figure that none of them has is left out.
    """
    own = [_Figure(key_label(name), name, "{:.4g}") for name in problem_metrics(results)]
    figures = [*_ERRORS, *own, *_OTHER_FIGURES]
    if not seek_consensus(results):
        figures = [figure for figure in figures if figure.key not in _OF_CONSENSUS]
    shown = [figure for figure in figures if any(map(figure.cell, results.values()))]
    rows = [
        [with_verdict(label, result), *(figure.cell(result) for figure in shown)]
        for label, result in results.items()
    ]
    return ["", *(figure.heading for figure in shown)], rows


def notes(results: Mapping[str, Result]) -> list[str]:
    """The results' data, what was taken from it, and whether agents shared radios."""
    keys = ("data", "data_description", "shared_radios")
    stated = (result.summary.get(key) for result in results.values() for key in keys)
    return list(dict.fromkeys(filter(None, stated)))


def warnings(results: Mapping[str, Result]) -> list[str]:
    """Each warning of the results once. Unless all of them have it, it names those that do."""
    return [line for line in _notices(results) if line.severity == Severity.WARNING]


def _notices(results: Mapping[str, Result]) -> list[Notice]:
    return notice_lines({label: result.summary for label, result in results.items()})


def scheme_label(summary: Mapping[str, Any]) -> str:
    """The scheme, with its protocol where it has one."""
    if "scheme_label" in summary:
        return str(summary["scheme_label"])
    # Release 0.1.0 stored no label.
    if summary["scheme"].startswith("otac"):
        return f"{summary['scheme']}, {summary['protocol']}"
    return str(summary["scheme"])


def save_plots(result: Result, folder: Path) -> None:
    """Write the plots of a run folder."""
    label = scheme_name(scheme_label(result.summary))
    save_figure(curves_figure({label: result}), folder / "curves")
    if result.field is not None:
        save_figure(field_figure(result.field), folder / "field")
    if result.images is not None:
        save_figure(images_figure(result.images), folder / "images")


def comparison_page(
    title: str, results: Mapping[str, Result], figures: Sequence[Figure] = ()
) -> Page:
    """A page of notices, final figures, curves, the settings that differ, and pictures."""
    page = Page(title)
    for notice in _notices(results):
        page.warning(notice)
    page.table(*summary_table(results))
    if any(len(result.states) > 1 for result in results.values()):
        page.paragraph(
            "The table has the last round, averaged over runs. Lost rounds are summed over them. "
            f"{BANDS_IN_WORDS}"
        )
    else:
        page.paragraph("The table has the last round.")
    for note in notes(results):
        page.paragraph(note)
    for figure in figures:
        page.figure(figure, "The results, plotted")
    if not figures:
        page.figure(curves_figure(results), "The results, plotted", "curves.pdf")

    settings = {label: _stated(result) for label, result in results.items()}
    keys = dict.fromkeys(key for table in settings.values() for key in table)
    differing = [
        key for key in keys if len({repr(each.get(key)) for each in settings.values()}) > 1
    ]
    if differing:
        _add_differences(page, settings, differing)
    _add_pictures(page, results)
    page.heading("Settings in common")
    first = next(iter(settings.values()))
    in_common = [[key, f"{first[key]!s:.200}"] for key in keys if key not in differing]
    page.table(["Key", "Value"], in_common)
    return page


def _add_differences(
    page: Page, settings: Mapping[str, Mapping[str, Any]], keys: list[str]
) -> None:
    """A table of these keys in the `settings` of each result."""
    rows: list[Sequence[str]] = [["", *keys]]
    for label, table in settings.items():
        rows.append([label, *(f"{table.get(key, '')!s:.80}" for key in keys)])
    if len(keys) > len(settings):  # The longer side goes down.
        rows = list(zip(*rows, strict=True))
    page.heading("Settings that differ")
    page.table(rows[0], rows[1:])


def _add_pictures(page: Page, results: Mapping[str, Result]) -> None:
    """The learnt fields and the images, unless they are too many to look through."""
    fields = {label: each.field for label, each in results.items() if each.field is not None}
    if len(fields) <= _MOST_PICTURES:
        for label, field in fields.items():
            page.heading(f"The field of the first run: {label}")
            page.figure(field_figure(field), "The true field beside the mean of the agents' models")
    images = {label: each.images for label, each in results.items() if each.images is not None}
    if len(images) <= _MOST_PICTURES:
        for label, picture in images.items():
            page.heading(f"The end of the first run: {label}")
            page.figure(images_figure(picture), "The problem's picture of the final states")


def _stated(result: Result) -> dict[str, Any]:
    """The settings that applied to a result, by their dotted keys."""
    table = {**flatten(result.settings), "bench": result.summary.get("bench")}
    if table.get("channel.medium") in ("bench", "custom"):
        for key in list(table):
            if key.startswith("channel.") and key not in _OF_EVERY_MEDIUM:
                del table[key]
    return {key: value for key, value in table.items() if value not in (None, {}, [])}


def report(runs: Iterable[str | Path | Result], out: str | Path) -> Path:
    """Write one self-contained HTML page that compares runs.

    The page has the runs' notices, gravest first; their last round's figures; their curves by
    round; and their settings. The NMSE is in dB, and is that of the mean ratio over a result's
    runs. Only stored numbers are read, so none of a user's code is run.

    Args:
        runs: Results, or folders of runs or of studies.
        out: The page, which must not exist yet.

    Returns:
        The page's path.

    >>> import tempfile
    >>> from sdr_otac import run
    >>> result = run("solve", overrides={"scheme": "cen", "iterations": 10})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     page = report([result], Path(folder) / "comparison.html")
    ...     "NMSE, dB" in page.read_text(encoding="utf-8")
    True
    """
    out = Path(out)
    refuse_existing(out)
    if isinstance(runs, str | Path | Result):
        runs = [runs]
    results: dict[str, Result] = {}
    for source in runs:
        for result in _results_in(source):
            label = scheme_label(result.summary)
            if result.folder is not None:
                label = f"{result.folder.resolve().name} ({label})"
            if label in results:
                label += f" #{len(results) + 1}"
            results[label] = result
    if not results:
        raise InputError("A report needs at least one run.")
    create_text(out, comparison_page("Comparison of runs", results).html())
    return out


def _results_in(source: str | Path | Result) -> list[Result]:
    """A study stands for all its points."""
    if isinstance(source, Result):
        return [source]
    folder = Path(source)
    if (folder / "study.toml").exists():
        return [load_run(point) for point in sorted((folder / "points").glob("*"))]
    return [load_run(folder)]
