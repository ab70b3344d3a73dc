"""`sdr-otac inspect`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sdr_otac.cli.console import Assignments, print_table, progress_bar
from sdr_otac.cli.hosts import bench_overrides
from sdr_otac.support.errors import InputError

if TYPE_CHECKING:
    from sdr_otac.bench.recording.inspection import Inspection

_SHOWN_FRAMES = 10


def inspect(
    recording: Annotated[
        Path, typer.Argument(help="A SigMF recording, a two-channel WAV file, or raw IQ.")
    ],
    sample_format: Annotated[
        str | None,
        typer.Option(
            "--format",
            help="The type of raw IQ: cu8 (rtl_sdr), cs8 (hackrf_transfer), cs16, cf32, ...",
        ),
    ] = None,
    channel: Annotated[
        int, typer.Option(min=0, help="Which channel of a multi-channel recording.")
    ] = 0,
    slots: Annotated[
        int | None, typer.Option(min=1, help="The slots of a frame, if the file does not say.")
    ] = None,
    rate_hz: Annotated[
        float | None, typer.Option(help="The sample rate, if the file does not say.")
    ] = None,
    max_offset_hz: Annotated[
        float | None, typer.Option(help="The carrier offset to search for `tones`.")
    ] = None,
    bench: Annotated[
        str | None, typer.Option(help="Look for the waveform of this bench file or preset.")
    ] = None,
    assignments: Assignments = None,
    out: Annotated[Path | None, typer.Option(help="Also write an HTML page with plots.")] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the findings alone, as JSON.")
    ] = False,
) -> None:
    """Show an IQ recording's spectrum, frames and slot energies."""
    from sdr_otac.bench.recording import views
    from sdr_otac.bench.recording.inspection import inspect_recording
    from sdr_otac.bench.recording.reading import open_recording
    from sdr_otac.bench.settings import load_bench
    from sdr_otac.bench.unused import unused_keys
    from sdr_otac.support.files.writing import create_text, refuse_existing

    if assignments and bench is None:
        raise InputError("--set changes the keys of a bench: add --bench.")
    if out is not None:
        refuse_existing(out)
    opened = open_recording(recording, sample_format, channel)
    waveforms = []
    doubts: list[str] = []
    if bench is not None:
        overrides = bench_overrides(assignments)
        settings = load_bench(bench, overrides)
        waveforms = [settings.builtin_waveform_settings]
        doubts += unused_keys(settings, overrides)
        if rate_hz is None:
            rate_hz = opened.rate_hz or settings.rate_hz
        if rate_hz != settings.rate_hz:
            doubts.append(
                f"The bench sends at {settings.rate_hz:g} Hz, and the file was read at "
                f"{rate_hz:g} Hz. Nothing is resampled, so its frames may be missed."
            )
    with progress_bar("samples") as progress:
        seen = inspect_recording(
            opened,
            waveforms=waveforms,
            slots=slots,
            rate_hz=rate_hz,
            max_offset_hz=max_offset_hz,
            progress=progress,
        )
    seen.doubts += doubts
    if as_json:
        print(json.dumps(seen.to_table()))
    else:
        _print_findings(seen)
    for note in seen.notes():
        typer.echo(note, err=True)
    if out is not None:
        create_text(out, views.html_page(seen))
        typer.echo(f"Wrote {out}", err=as_json)


def _print_findings(seen: "Inspection") -> None:
    from sdr_otac.bench.recording import views

    print_table(*views.facts(seen))
    print(f"\n{views.spectrum_chart(seen)}\n")
    if not seen.listed:
        return
    print_table(*views.frame_table(seen, _SHOWN_FRAMES))
    if seen.frames > _SHOWN_FRAMES:
        shown = f"the first {_SHOWN_FRAMES} of {seen.frames:,}"
        print(f"These are {shown}. --json and --out give more.")
    if seen.listed[0].energies is None:
        print("Add --slots to see the slot energies.")
