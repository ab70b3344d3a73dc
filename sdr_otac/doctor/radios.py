"""Checks of each radio of a bench, and muting. Neither sends anything, and both go on when a radio fails."""

import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import ExitStack
from functools import partial
from typing import TypeVar

import numpy as np

from sdr_otac import plugins
from sdr_otac.bench.opening import make_site
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.doctor.findings import Finding
from sdr_otac.errors import OtacError, RadioError
from sdr_otac.radios.base import Capture, Radio
from sdr_otac.radios.device import DeviceRadio
from sdr_otac.radios.pluto import PlutoRadio
from sdr_otac.radios.spec import RadioSpec, Site

Value = TypeVar("Value")

_CAPTURES, _SAMPLES = 4, 8192
_LOUD_DBFS = -25.0  # the frames themselves arrive at about -20 dBFS
_USB2_RATE_HZ = 5e6


def check_radios(bench: BenchSettings) -> list[Finding]:
    """Open each radio with the bench file's settings and listen; with `sync = "shared"`, try the PPS too."""
    findings: dict[str, list[Finding]] = {spec.name: [] for spec in bench.radios}
    working: dict[str, Radio] = {}

    def step(subject: str, radio: Radio, job: Callable[[], list[Finding]]) -> None:
        try:
            findings.setdefault(subject, []).extend(_result(_start(radio, job), radio.name, bench.timeout_s))
        except OtacError as error:
            findings.setdefault(subject, []).append(Finding("problem", subject, str(error)))
            working.pop(subject, None)

    site = make_site(bench)
    serials: dict[str, str] = {}
    with site.resources, ExitStack() as opened:
        for spec in bench.radios:
            try:
                radio = working[spec.name] = _make(spec, site)
            except OtacError as error:
                findings[spec.name].append(Finding("problem", spec.name, str(error)))
                continue
            opened.callback(_close, radio, bench.timeout_s)
            step(spec.name, radio, partial(_open, radio, bench, serials))
        for radio in list(working.values()):  # only now, for opening has silenced whatever earlier programs left
            step(radio.name, radio, partial(_listen, radio))
        timed = [radio for radio in working.values() if radio.capabilities.timed]
        if bench.sync == "shared" and timed:
            step("Shared PPS", timed[0], partial(_share_time, timed))
    return [finding for of_one in findings.values() for finding in of_one]


def mute_radios(bench: BenchSettings) -> list[Finding]:
    """Silence every radio, all at once so that one that does not answer delays no other."""
    site = make_site(bench)
    findings = {spec.name: Finding("ok", spec.name, "Muted.") for spec in bench.radios}
    muting = {}
    with site.resources:
        for spec in bench.radios:
            try:
                radio = _make(spec, site)
                muting[spec.name] = _start(radio, partial(_mute, radio))
            except OtacError as error:
                findings[spec.name] = Finding("problem", spec.name, str(error))
        wait(muting.values(), bench.timeout_s)
        for name, future in muting.items():
            try:
                _result(future, name, 0)
            except OtacError as error:
                findings[name] = Finding("problem", name, str(error))
    return list(findings.values())


def _make(spec: RadioSpec, site: Site) -> Radio:
    return plugins.load("radios", spec.driver)(spec, site)


def _start(radio: Radio, job: Callable[[], Value]) -> Future[Value]:
    """A vendor's library may hang, so its work goes to a thread that can be left behind."""
    future: Future[Value] = Future()

    def run() -> None:
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)

    if isinstance(radio, DeviceRadio):
        threading.Thread(target=run, name=radio.name, daemon=True).start()
    else:
        run()
    return future


def _result(future: Future[Value], name: str, timeout_s: float) -> Value:
    if not wait([future], timeout_s).done:
        raise RadioError(f"Radio {name!r} gave no answer in time. Replug it, or raise the bench's timeout_s.")
    return future.result()


def _close(radio: Radio, timeout_s: float) -> None:
    wait([_start(radio, radio.close)], timeout_s)


def _mute(radio: Radio) -> None:
    if isinstance(radio, DeviceRadio):
        radio.mute()
    else:
        with radio:
            radio.silence()


def _open(radio: Radio, bench: BenchSettings, serials: dict[str, str]) -> list[Finding]:
    """`serials` holds the name of the first radio to give each serial number."""
    radio.open()
    facts = radio.describe() if isinstance(radio, DeviceRadio) else {}
    findings = [Finding("ok", radio.name, _description(radio, facts)), *_check_fit(radio, bench)]
    # Cheap receivers leave the factory with one serial number, and their addresses were compared already.
    if isinstance(radio, PlutoRadio) and "serial" in facts:
        first = serials.setdefault(facts["serial"], radio.name)
        if first != radio.name:
            findings.append(Finding("problem", radio.name, f"It is the same device as {first!r}. Give each its own."))
    return findings


def _share_time(timed: list[Radio]) -> list[Finding]:
    timed[0].share_time(timed[1:])
    return [Finding("ok", "Shared PPS", f"{', '.join(radio.name for radio in timed)} took their time from one edge.")]


def _description(radio: Radio, facts: dict[str, str]) -> str:
    tuning = radio.tuning
    sending = f"transmit gain {tuning.tx_gain_db:g} dB" if radio.capabilities.transmit else "receive-only"
    settings = f"{tuning.frequency_hz / 1e6:.6f} MHz, {tuning.rate_hz:.0f} S/s, receive gain {tuning.rx_gain_db:g} dB"
    return ", ".join([*(f"{name} {value}" for name, value in facts.items()), settings, sending]) + "."


def _check_fit(radio: Radio, bench: BenchSettings) -> Iterator[Finding]:
    can = radio.capabilities
    if bench.waveform == "burst" and not can.timed:
        yield Finding("problem", radio.name, 'It has no clock for timed bursts. Use waveform = "tones".')
    if bench.waveform == "tones" and can.transmit and not can.cyclic:
        yield Finding("problem", radio.name, 'It cannot repeat a buffer. Use waveform = "burst".')
    if isinstance(radio, DeviceRadio) and can.transmit and radio.max_tx_gain_db == can.tx_gain_range_db[1]:
        remedy = "Lower max_tx_gain_db, unless attenuators protect every receiver."
        yield Finding("note", radio.name, f"Its ceiling allows full power. {remedy}")
    if isinstance(radio, PlutoRadio) and bench.rate_hz > _USB2_RATE_HZ:
        yield Finding("note", radio.name, "A Pluto's USB carries about 5 MS/s. Lower rate_hz if captures overflow.")


def _listen(radio: Radio) -> list[Finding]:
    return [_judge_quiet(radio, [radio.capture(_SAMPLES) for _ in range(_CAPTURES)])]


def _judge_quiet(radio: Radio, captures: list[Capture]) -> Finding:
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
