"""What a finished study leaves: tidy tables, figures and a report."""

from collections.abc import Mapping
from pathlib import Path

from sdr_otac.experiments.studies.settings import Point
from sdr_otac.results.folder import COLUMNS, metric_rows
from sdr_otac.results.reports.costs import cost_figures
from sdr_otac.results.reports.plots import problem_metrics
from sdr_otac.results.reports.runs import comparison_page
from sdr_otac.results.reports.studies import final_band, study_figures
from sdr_otac.results.reports.style import save_figure
from sdr_otac.results.result import METRICS, Result
from sdr_otac.support.files.writing import csv_text, replace_text
from sdr_otac.support.notices import has_failed

_SUMMARY = ("constant_nmse_db", *METRICS[1:], "loop_seconds")


def write_outputs(
    name: str,
    points: list[Point],
    results: Mapping[str, Result],
    folder: Path,
    cost_axis: str | None = None,
) -> None:
    """Write the tables and figures. The report comes last, and marks the study as finished."""
    replace_text(folder / "metrics.csv", _metrics_table(points, results))
    replace_text(folder / "summary.csv", _summary_table(points, results))
    if cost_axis is None:
        figures = study_figures(points, results)
    else:
        figures = cost_figures(points, results, cost_axis)
    for stem, figure in figures.items():
        save_figure(figure, folder / stem)
    page = comparison_page(f"Study: {name}", results, list(figures.values()))
    replace_text(folder / "report.html", page.html())


def _metrics_table(points: list[Point], results: Mapping[str, Result]) -> str:
    """A row for each logged round of each run of each point."""
    own = problem_metrics(results)
    rows = (
        [*point.place.values(), *row]
        for point in points
        for row in metric_rows(results[point.label], own)
    )
    return csv_text([*points[0].place, *COLUMNS, *own], rows)


def _summary_table(points: list[Point], results: Mapping[str, Result]) -> str:
    """A row for each point: the last round's means and intervals, and whether to trust them."""
    own = problem_metrics(results)
    header = [*points[0].place, "nmse_db", "nmse_low_db", "nmse_high_db", *_SUMMARY]
    for metric in own:
        header += [metric, f"{metric}_low", f"{metric}_high"]
    header += ["has_failed", "warnings"]
    rows = []
    for point in points:
        result = results[point.label]
        row = [*point.place.values(), *final_band(result, "nmse")]
        row += [result.summary[key] for key in _SUMMARY]
        for metric in own:
            row += final_band(result, metric)
        row += [int(has_failed(result.summary)), len(result.summary.get("warnings", []))]
        rows.append(row)
    return csv_text(header, rows)
