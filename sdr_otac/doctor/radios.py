"""Checks of each radio of a bench, and muting. Neither sends anything, and both go on when a radio fails."""

import math
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np

from sdr_otac import plugins
from sdr_otac.bench.opening import make_site
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.doctor.findings import Finding
from sdr_otac.errors import OtacError
from sdr_otac.radios.base import Radio
from sdr_otac.radios.device import DeviceRadio
from sdr_otac.radios.spec import RadioSpec, Site

_CAPTURES, _SAMPLES = 4, 8192
_LOUD_DBFS = -25.0  # the frames themselves arrive at about -20 dBFS
_USB2_RATE_HZ = 5e6


def check_radios(bench: BenchSettings) -> list[Finding]:
    """Open each radio with the bench file's settings and listen; with `sync = "shared"`, try the PPS too."""
    findings: list[Finding] = []
    timed = []
    site = make_site(bench)
    with site.resources, ExitStack() as opened:
        for spec in bench.radios:
            try:
                radio = opened.enter_context(_make(spec, site))
                findings.append(Finding("ok", spec.name, _description(radio)))
                findings += _check_fit(radio, spec, bench)
                findings.append(_listen(radio))
                timed += [radio] if radio.capabilities.timed else []
            except OtacError as error:
                findings.append(Finding("problem", spec.name, str(error)))
        if bench.sync == "shared" and timed:
            try:
                timed[0].share_time(timed[1:])
                findings.append(Finding("ok", "Clocks", f"{len(timed)} radios took their time from one PPS edge."))
            except OtacError as error:
                findings.append(Finding("problem", "Clocks", str(error)))
    return findings


def mute_radios(bench: BenchSettings) -> list[Finding]:
    """Silence every radio, all at once so that one that does not answer delays no other."""
    site = make_site(bench)
    outcomes: dict[str, Future[None] | OtacError] = {}
    with site.resources, ThreadPoolExecutor(len(bench.radios)) as pool:
        for spec in bench.radios:
            try:
                outcomes[spec.name] = pool.submit(_mute, _make(spec, site))
            except OtacError as error:
                outcomes[spec.name] = error
    findings = []
    for name, outcome in outcomes.items():
        failure = outcome.exception() if isinstance(outcome, Future) else outcome
        findings.append(Finding("problem", name, str(failure)) if failure else Finding("ok", name, "Muted."))
    return findings


def _make(spec: RadioSpec, site: Site) -> Radio:
    return plugins.load("radios", spec.driver)(spec, site)


def _mute(radio: Radio) -> None:
    if isinstance(radio, DeviceRadio):
        radio.mute()
    else:
        with radio:
            radio.silence()


def _description(radio: Radio) -> str:
    facts = radio.describe() if isinstance(radio, DeviceRadio) else {}
    tuning = radio.tuning
    sending = f"transmit gain {tuning.tx_gain_db:g} dB" if radio.capabilities.transmit else "receive-only"
    settings = f"{tuning.frequency_hz / 1e6:.6f} MHz, {tuning.rate_hz:.0f} S/s, receive gain {tuning.rx_gain_db:g} dB"
    return ", ".join([*(f"{name} {value}" for name, value in facts.items()), settings, sending]) + "."


def _check_fit(radio: Radio, spec: RadioSpec, bench: BenchSettings) -> Iterator[Finding]:
    can = radio.capabilities
    if bench.waveform == "burst" and not can.timed:
        yield Finding("problem", radio.name, 'It has no clock for timed bursts. Use waveform = "tones".')
    if bench.waveform == "tones" and can.transmit and not can.cyclic:
        yield Finding("problem", radio.name, 'It cannot repeat a buffer. Use waveform = "burst".')
    if isinstance(radio, DeviceRadio) and can.transmit and radio.max_tx_gain_db == can.tx_gain_range_db[1]:
        remedy = "Lower max_tx_gain_db, unless attenuators protect every receiver."
        yield Finding("note", radio.name, f"Its ceiling allows full power. {remedy}")
    if spec.driver == "pluto" and bench.rate_hz > _USB2_RATE_HZ:
        yield Finding("note", radio.name, "A Pluto's USB carries about 5 MS/s. Lower rate_hz if captures overflow.")


def _listen(radio: Radio) -> Finding:
    captures = [radio.capture(_SAMPLES) for _ in range(_CAPTURES)]
    good = [capture.samples for capture in captures if capture.fault is None]
    if len(good) < _CAPTURES / 2:
        reasons = ", ".join(sorted({capture.fault for capture in captures if capture.fault}))
        remedy = "Lower rate_hz, give it a USB port of its own, or lighten the host's load."
        return Finding("problem", radio.name, f"It lost most of its captures ({reasons}). {remedy}")
    power = float(np.mean([np.var(samples) for samples in good]))
    if power == 0:
        return Finding("problem", radio.name, "Its samples never change, so it hears no noise. Raise rx_gain_db.")
    level_dbfs = 10 * math.log10(power)
    heard = f"It hears {level_dbfs:.1f} dBFS while no radio of the bench sends."
    remedy = "Lower rx_gain_db, run `sdr-otac mute`, or find the other transmitter and move frequency_hz."
    if max(np.abs(samples.view(np.float32)).max() for samples in map(np.ascontiguousarray, good)) > 0.99:
        return Finding("problem", radio.name, f"{heard} That clips. {remedy}")
    if level_dbfs > _LOUD_DBFS:
        return Finding("note", radio.name, f"{heard} That leaves little room for frames. {remedy}")
    return Finding("ok", radio.name, heard)
