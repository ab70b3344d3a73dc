"""All that a run will ask of its radios, short of sending: trims, shared time, timed captures."""

from collections.abc import Iterator, Sequence

from sdr_otac.bench.abilities import missing_abilities
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.bench.timing import Lead
from sdr_otac.cli.checks.findings import Finding
from sdr_otac.cli.checks.listening import faults_of
from sdr_otac.method.protocol.medium import Loss
from sdr_otac.radios.base import Capture, Radio
from sdr_otac.support.errors import InputError

SHARED_PPS = "Shared PPS"

#: As far as the oscillators of cheap radios are off.
_TRIM_PPM = 25.0
_TIMED_CAPTURES = 4
#: Late captures do not count, up to this many: the lead grows by half after each.
_MOST_LATE = 12
#: Clocks that took their time from one edge agree far better, and those from different edges differ
#: by seconds.
_AGREEMENT_S = 1e-3


def check_abilities(radio: Radio, bench: BenchSettings) -> Iterator[Finding]:
    """Whether the radio can carry the bench's waveform at all."""
    for missing in missing_abilities(radio, bench):
        yield Finding("problem", radio.name, f"It {missing}")
    can = radio.capabilities
    if can.blocking and can.transmit and radio.max_tx_gain_db == can.tx_gain_range_db[1]:
        remedy = "Lower max_tx_gain_db, unless attenuators protect every receiver."
        yield Finding("note", radio.name, f"Its ceiling allows full power. {remedy}")


def try_trims(radio: Radio) -> list[Finding]:
    """Move the carrier both ways, as a profile will."""
    try:
        for error_ppm in (_TRIM_PPM, -_TRIM_PPM):
            radio.set_carrier_trim(error_ppm)
    except InputError as error:
        text = f"Calibration may be unable to trim its carrier. {error}"
        return [Finding("note", radio.name, text)]
    finally:
        radio.set_carrier_trim(0.0)
    return []


def share_time(timed: Sequence[Radio]) -> list[Finding]:
    """Give the radios one time, and read each clock between two readings of the first."""
    first, *peers = timed
    first.share_time(peers)
    slack = _AGREEMENT_S * first.tuning.rate_hz
    apart = [
        peer.name for peer in peers if not first.now() - slack <= peer.now() <= first.now() + slack
    ]
    if apart:
        text = (
            f"{', '.join(apart)} and {first.name} disagree on the time. Feed every radio from one "
            'PPS and one reference, or use sync = "beacon".'
        )
        return [Finding("problem", SHARED_PPS, text)]
    names = ", ".join(radio.name for radio in timed)
    return [Finding("ok", SHARED_PPS, f"{names} took their time from one edge.")]


def try_timed_captures(radio: Radio, samples: int, lead_s: float) -> list[Finding]:
    """Capture `samples` at ticks `lead_s` ahead or, as a run does on a slow host, further."""
    rate_hz = radio.tuning.rate_hz
    lead = Lead(lead_s, rate_hz)
    late = 0
    captures: list[Capture] = []
    while len(captures) < _TIMED_CAPTURES and late < _MOST_LATE:
        radio.arm_capture(samples, radio.now() + lead.ticks)
        capture = radio.finish_capture()
        lead.learn(late=capture.fault is Loss.LATE)
        if capture.fault is Loss.LATE:
            late += 1
        elif len(capture.samples) == samples:
            captures.append(capture)
        else:
            captures.append(Capture(capture.samples, capture.fault or Loss.SHORT))

    needed = f"{1e3 * lead.ticks / rate_hz:.0f} ms"
    if late == _MOST_LATE:
        text = (
            f"Its timed captures are late even {needed} ahead. Lighten the host's load and check "
            'the radio\'s clock source, or use waveform = "tones".'
        )
        return [Finding("problem", radio.name, text)]
    if sum(capture.fault is None for capture in captures) < _TIMED_CAPTURES / 2:
        text = (
            f"It lost most of its timed captures ({faults_of(captures)}), and so would lose most "
            "rounds. Its samples may not carry the times that were asked for. Try a lower rate_hz, "
            'or waveform = "tones".'
        )
        return [Finding("problem", radio.name, text)]
    if late > 1:
        text = f"Its timed captures had to be asked for {needed} ahead. Raise lead_s."
        return [Finding("note", radio.name, text)]
    text = f"It captures {samples} samples at a given time, {needed} ahead."
    return [Finding("ok", radio.name, text)]
