"""An inspection as tables, as a chart made of text, and as a page with plots."""

import numpy as np

from sdr_otac.bench.recording.inspection import Inspection, decibels

HeaderAndRows = tuple[list[str], list[list[str]]]

_CHART_COLUMNS = 64
_CHART_ROWS = 8
_CHART_RANGE_DB = 64.0
_MOST_SHOWN_SLOTS = 20


def facts(seen: Inspection) -> HeaderAndRows:
    recording = seen.recording
    length = f"{len(recording):,}" + (
        f" ({len(recording) / seen.rate_hz:.4g} s)" if seen.rate_hz else ""
    )
    kinds = ", ".join(f"{count:,} {name}" for name, count in seen.counts.items())
    rows = {
        "Samples": length,
        "Type": recording.datatype
        + (f", with {recording.bits} bits in use" if recording.bits else ""),
        **(
            {"Channel": f"{recording.channel}, of 0 to {recording.channels - 1}"}
            if recording.channels > 1
            else {}
        ),
        "Sample rate": f"{seen.rate_hz / 1e6:.6g} MS/s" if seen.rate_hz else "not given",
        "Carrier": "not given"
        if recording.frequency_hz is None
        else f"{recording.frequency_hz / 1e6:.9g} MHz",
        "Mean power": f"{decibels(seen.power):.1f} dBFS",
        "Largest I or Q": f"{decibels(seen.peak**2):.1f} dBFS",
        "Clipped samples": f"{seen.clipped_samples:,}",
        **({"NaN or huge samples": f"{seen.unusable_samples:,}"} if seen.unusable_samples else {}),
        "Frames": kinds or "none",
    }
    return ["", recording.path.name], [list(row) for row in rows.items()]


def frame_table(seen: Inspection, most: int) -> HeaderAndRows:
    """The first frames, with their slot energies in dB."""
    rows = []
    for frame in seen.listed[:most]:
        shown = [] if frame.energies is None else decibels(frame.energies[:_MOST_SHOWN_SLOTS])
        more = (
            " ..." if frame.energies is not None and len(frame.energies) > _MOST_SHOWN_SLOTS else ""
        )
        energies = " ".join(f"{level:3.0f}" for level in shown) + more
        rows.append(
            [
                f"{frame.start:,}",
                frame.waveform,
                str(frame.tag),
                f"{frame.score:.2f}",
                energies or "-",
            ]
        )
    return ["Start", "Waveform", "Tag", "Score", "Slot energies, dB"], rows


def spectrum_chart(seen: Inspection) -> str:
    """The spectrum in plain characters. A column is the highest of its bins."""
    levels = decibels(seen.spectrum.reshape(_CHART_COLUMNS, -1).max(axis=1))
    top = np.ceil(levels.max())
    step = np.ceil(min(top - levels.min() + 1, _CHART_RANGE_DB) / _CHART_ROWS)
    lines = ["Spectrum, dBFS in a bin"]
    for upper in top - step * np.arange(_CHART_ROWS):
        bars = "".join(
            "#" if level > upper - step / 2 else "." if level > upper - step else " "
            for level in levels
        )
        lines.append(f"{upper:5.0f} |{bars}".rstrip())
    edge = f"{seen.rate_hz / 2e6:.4g} MHz" if seen.rate_hz else "rate/2"
    half = _CHART_COLUMNS // 2
    return "\n".join(
        [
            *lines,
            f"      +{'-' * _CHART_COLUMNS}",
            f"       {'-' + edge:<{half}}0{'+' + edge:>{half - 1}}",
        ]
    )


def html_page(seen: Inspection) -> str:
    from sdr_otac.bench.recording.figures import slots_figure, spectrum_figure
    from sdr_otac.results.reports.page import Page

    page = Page(f"Recording {seen.recording.path.name}")
    page.table(*facts(seen))
    if notes := seen.notes():
        page.table(["Notes"], [[note] for note in notes])
    page.figure(spectrum_figure(seen), "The mean spectrum", "spectrum.pdf")
    if energies := [frame.energies for frame in seen.listed if frame.energies is not None]:
        page.figure(slots_figure(energies), "The slot energies of each frame", "slots.pdf")
    if seen.listed:
        page.heading("The first frames")
        page.table(*frame_table(seen, 100))
    return page.html()
