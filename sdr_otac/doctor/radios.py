"""Checks of each radio of a bench, and muting. Neither sends anything, and both go on when a radio fails."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import ExitStack
from functools import partial
from typing import TypeVar

from sdr_otac import plugins
from sdr_otac.bench.opening import make_site
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.doctor import rehearsal
from sdr_otac.doctor.findings import Finding
from sdr_otac.doctor.listening import listen
from sdr_otac.errors import OtacError, RadioError
from sdr_otac.radios.base import Radio
from sdr_otac.radios.guardian import Guard
from sdr_otac.radios.spec import RadioSpec, Site
from sdr_otac.waveforms.choice import make_waveform

Value = TypeVar("Value")

#: The frame whose captures are tried: that of a short vector.
_SLOTS = 18
#: For a timed waveform that has no `lead_s` of its own.
_LEAD_S = 0.01


def check_radios(bench: BenchSettings) -> list[Finding]:
    """Open each radio with the bench file's settings, and try all that its waveform needs, short of sending.

    Returns:
        The findings of each radio in the file's order, and then those of the bench as a whole.
    """
    specs = {spec.name: spec for spec in bench.radios}
    findings: dict[str, list[Finding]] = {name: [] for name in specs}
    working: dict[str, Radio] = {}

    def step(subject: str, radio: Radio, job: Callable[[], list[Finding]]) -> None:
        try:
            findings.setdefault(subject, []).extend(_result(_start(radio, job), radio.name, bench.timeout_s))
        except OtacError as error:
            findings.setdefault(subject, []).append(Finding("problem", subject, str(error)))
            working.pop(subject, None)

    try:
        samples = make_waveform(bench.waveform_settings, _SLOTS).capture_samples
    except OtacError as error:
        findings["The waveform"], samples = [Finding("note", "Waveform", f"With {_SLOTS} slots: {error}")], 4096
    site = make_site(bench)
    serials: dict[str, str] = {}
    with site.resources, ExitStack() as opened:
        for name, spec in specs.items():
            try:
                working[name] = _make(spec, site)
            except OtacError as error:
                findings[name].append(Finding("problem", name, str(error)))
        opened.enter_context(Guard(list(working.values()), site, bench.timeout_s))
        for name, radio in list(working.items()):
            opened.callback(_close, radio, bench.timeout_s)
            step(name, radio, partial(_open, radio, specs[name], bench, serials))
        for name, radio in list(working.items()):  # only now, for opening has silenced whatever earlier programs left
            step(name, radio, partial(listen, radio, specs[name], samples))
        for name, radio in list(working.items()):
            step(name, radio, partial(rehearsal.try_trims, radio))
        timed = [radio for radio in working.values() if radio.capabilities.timed]
        if bench.sync == "shared" and timed:
            step(rehearsal.SHARED_PPS, timed[0], partial(rehearsal.share_time, timed))
        lead_s = getattr(bench.waveform_settings, "lead_s", _LEAD_S)
        for radio in () if bench.waveform_class.cyclic else timed:
            step(radio.name, radio, partial(rehearsal.try_timed_captures, radio, samples, lead_s))
    if all(spec.receive_only for spec in bench.radios):
        findings["The senders"] = [Finding("note", "Bench", "Every radio is receive-only, and a run needs a sender.")]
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
                muting[spec.name] = _start(radio, radio.mute)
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

    threading.Thread(target=run, name=radio.name, daemon=True).start()
    return future


def _result(future: Future[Value], name: str, timeout_s: float) -> Value:
    if not wait([future], timeout_s).done:
        raise RadioError(f"Radio {name!r} gave no answer in time. Replug it, or raise the bench's timeout_s.")
    return future.result()


def _close(radio: Radio, timeout_s: float) -> None:
    wait([_start(radio, radio.close)], timeout_s)


def _open(radio: Radio, spec: RadioSpec, bench: BenchSettings, serials: dict[str, str]) -> list[Finding]:
    """`serials` holds the name of the first radio to give each serial number."""
    radio.open()
    facts = radio.describe()
    findings = [Finding("ok", radio.name, _description(radio, facts)), *rehearsal.check_abilities(radio, bench)]
    # Cheap receivers leave the factory with one serial number, and their addresses were compared already.
    if spec.driver == "pluto" and "serial" in facts:
        first = serials.setdefault(facts["serial"], radio.name)
        if first != radio.name:
            findings.append(Finding("problem", radio.name, f"It is the same device as {first!r}. Give each its own."))
    return findings


def _description(radio: Radio, facts: dict[str, str]) -> str:
    tuning = radio.tuning
    sending = f"transmit gain {tuning.tx_gain_db:g} dB" if radio.capabilities.transmit else "receive-only"
    settings = f"{tuning.frequency_hz / 1e6:.6f} MHz, {tuning.rate_hz:.0f} S/s, receive gain {tuning.rx_gain_db:g} dB"
    return ", ".join([*(f"{name} {value}" for name, value in facts.items()), settings, sending]) + "."
