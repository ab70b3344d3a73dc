"""From a waveform's settings to the waveform."""

from sdr_otac.waveforms.base import Waveform
from sdr_otac.waveforms.burst import Burst
from sdr_otac.waveforms.settings import TonesSettings, WaveformSettings
from sdr_otac.waveforms.tones import Tones


def make_waveform(settings: WaveformSettings, slots: int) -> Waveform:
    """The waveform that `settings` belong to, for frames of `slots` slots."""
    return Tones(settings, slots) if isinstance(settings, TonesSettings) else Burst(settings, slots)
