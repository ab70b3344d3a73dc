"""Whether an open radio can do what its bench asks, for a run, `doctor` and `calibrate`."""

from collections.abc import Iterable

from sdr_otac.bench.settings import BenchSettings
from sdr_otac.radios.base import Radio
from sdr_otac.support.errors import InputError

_IGNORES_RECEIVE_ONLY = (
    "is receive_only, but its driver would let it send. The driver must give "
    "Capabilities(transmit=False) if `spec.receive_only` is set."
)


def missing_abilities(radio: Radio, bench: BenchSettings) -> list[str]:
    """What keeps the radio from taking part in a run, and the remedies. Each lacks its subject."""
    can = radio.capabilities
    waveform = bench.waveform_class
    missing = []
    if not waveform.cyclic and not can.timed:
        missing.append(f'has no timestamps, which `{waveform.name}` needs. Use waveform = "tones".')
    if waveform.cyclic and can.transmit and not can.cyclic:
        remedy = "Give it receive_only = true."
        if can.timed:
            remedy = 'Use waveform = "burst", or give it receive_only = true.'
        missing.append(f"cannot repeat a buffer, which `{waveform.name}` needs. {remedy}")
    if _would_send_unasked(radio, bench):
        missing.append(_IGNORES_RECEIVE_ONLY)
    return missing


def require_abilities(radios: Iterable[Radio], bench: BenchSettings) -> None:
    """Refuse a bench one of whose radios has `missing_abilities`."""
    for radio in radios:
        if missing := missing_abilities(radio, bench):
            raise InputError(f"Radio {radio.name!r} {missing[0]}")


def require_receive_only_kept(radios: Iterable[Radio], bench: BenchSettings) -> None:
    """The part of `require_abilities` that holds whatever is sent, a calibration's probe too."""
    for radio in radios:
        if _would_send_unasked(radio, bench):
            raise InputError(f"Radio {radio.name!r} {_IGNORES_RECEIVE_ONLY}")


def _would_send_unasked(radio: Radio, bench: BenchSettings) -> bool:
    """Senders of frames, beacons and probes are all chosen by their capabilities."""
    receive_only = {spec.name for spec in bench.radios if spec.receive_only}
    return radio.name in receive_only and radio.capabilities.transmit
