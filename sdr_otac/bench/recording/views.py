"""An inspection as tables, as a chart made of text, and as a page with plots."""

import numpy as np

from sdr_otac.bench.recording.inspection import Inspection, decibels
from sdr_otac.support.arrays import Floats

HeaderAndRows = tuple[list[str], list[list[str]]]

_CHART_COLUMNS = 64
_CHART_ROWS = 8
_CHART_RANGE_DB = 64.0
_MOST_SHOWN_SLOTS = 20


def facts(seen: Inspection) -> HeaderAndRows:
    """What the recording is, and how strong its signal."""
    recording = seen.recording
    rows = {"Samples": f"{len(recording):,}", "Type": recording.datatype}
    if recording.bits:
        rows["Type"] += f", with {recording.bits} bits in use"
    if recording.channels > 1:
        rows["Channel"] = f"{recording.channel}, of 0 to {recording.channels - 1}"
    rows["Sample rate"] = "not given"
    if seen.rate_hz:
        rows["Samples"] += f" ({len(recording) / seen.rate_hz:.4g} s)"
        rows["Sample rate"] = f"{seen.rate_hz / 1e6:.6g} MS/s"
    rows["Carrier"] = "not given"
    if recording.frequency_hz is not None:
        rows["Carrier"] = f"{recording.frequency_hz / 1e6:.9g} MHz"
    rows["Mean power"] = f"{decibels(seen.power):.1f} dBFS"
    rows["Largest I or Q"] = f"{decibels(seen.peak**2):.1f} dBFS"
    rows["Clipped samples"] = f"{seen.clipped_samples:,}"
    if seen.unusable_samples:
        rows["NaN or huge samples"] = f"{seen.unusable_samples:,}"
    kinds = ", ".join(f"{count:,} {name}" for name, count in seen.counts.items())
    rows["Frames"] = kinds or "none"
    return ["", recording.path.name], [list(row) for row in rows.items()]


def frame_table(seen: Inspection, most: int) -> HeaderAndRows:
    """The first frames, with their slot energies in dB."""
    # With several exchanges in a round, a tag no longer tells the round.
    has_exchanges = any(segment.frame is not None for segment in seen.recording.segments)
    header = ["Start", "Waveform", "Tag", "Score"]
    if has_exchanges:
        header += ["Round", "Slots", "Part"]
    rows = []
    for frame in seen.listed[:most]:
        row = [f"{frame.start:,}", frame.waveform, str(frame.tag), f"{frame.score:.2f}"]
        if has_exchanges:
            row += [str(frame.round_index), str(frame.slots), str(frame.part)]
        rows.append([*row, _energies_in_words(frame.energies)])
    return [*header, "Slot energies, dB"], rows


def _energies_in_words(energies: Floats | None) -> str:
    if energies is None or not len(energies):
        return "-"
    text = " ".join(f"{level:3.0f}" for level in decibels(energies[:_MOST_SHOWN_SLOTS]))
    return f"{text} ..." if len(energies) > _MOST_SHOWN_SLOTS else text


def spectrum_chart(seen: Inspection) -> str:
    """The spectrum in plain characters. A column is the highest of its bins."""
    levels = decibels(seen.spectrum.reshape(_CHART_COLUMNS, -1).max(axis=1))
    top = np.ceil(levels.max())
    step = np.ceil(min(top - levels.min() + 1, _CHART_RANGE_DB) / _CHART_ROWS)
    lines = ["Spectrum, dBFS in a bin"]
    for upper in top - step * np.arange(_CHART_ROWS):
        marks = np.select([levels > upper - step / 2, levels > upper - step], ["#", "."], " ")
        bars = "".join(marks)
        lines.append(f"{upper:5.0f} |{bars}".rstrip())
    edge = f"{seen.rate_hz / 2e6:.4g} MHz" if seen.rate_hz else "rate/2"
    half = _CHART_COLUMNS // 2
    lines.append(f"      +{'-' * _CHART_COLUMNS}")
    lines.append(f"       {'-' + edge:<{half}}0{'+' + edge:>{half - 1}}")
    return "\n".join(lines)


def html_page(seen: Inspection) -> str:
    """A self-contained page of the tables, the spectrum and the slot energies."""
    from sdr_otac.results.reports.page import Page
    from sdr_otac.results.reports.recordings import slots_figure, spectrum_figure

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
