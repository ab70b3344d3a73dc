"""What a finished study leaves: tidy tables, figures and a report."""

from collections.abc import Mapping
from pathlib import Path

from sdr_otac.experiments.studies.figures import final_band, study_figures
from sdr_otac.experiments.studies.settings import Point
from sdr_otac.results.folder import COLUMNS, metric_rows
from sdr_otac.results.reports import plots
from sdr_otac.results.reports.runs import comparison_page
from sdr_otac.results.reports.style import save_figure
from sdr_otac.results.result import METRICS, Result
from sdr_otac.support.files.writing import csv_text, replace_text

_SUMMARY = ("constant_nmse_db", *METRICS[1:], "loop_seconds")


def write_outputs(
    name: str, points: list[Point], results: Mapping[str, Result], folder: Path
) -> None:
    """Write the tables and figures. The report comes last, and marks the study as finished."""
    axes = list(points[0].place)
    placed = [(list(point.place.values()), results[point.label]) for point in points]
    own = plots.problem_metrics(results)
    rows = ([*place, *row] for place, result in placed for row in metric_rows(result, own))
    replace_text(folder / "metrics.csv", csv_text([*axes, *COLUMNS, *own], rows))
    header = [
        *axes,
        "nmse_db",
        "nmse_low_db",
        "nmse_high_db",
        *_SUMMARY,
        *(name + end for name in own for end in ("", "_low", "_high")),
    ]
    rows = (
        [
            *place,
            *final_band(each, "nmse"),
            *(each.summary[key] for key in _SUMMARY),
            *(end for name in own for end in final_band(each, name)),
        ]
        for place, each in placed
    )
    replace_text(folder / "summary.csv", csv_text(header, rows))

    figures = study_figures(points, results)
    for stem, figure in figures.items():
        save_figure(figure, folder / stem)
    replace_text(
        folder / "report.html",
        comparison_page(f"Study: {name}", results, list(figures.values())).html(),
    )
