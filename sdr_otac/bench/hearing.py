"""From captures to what the listeners heard. A live bench and a replay share it."""

from abc import abstractmethod

import numpy as np

from sdr_otac.bench.profile import Profile
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.errors import InputError
from sdr_otac.protocol.medium import AssumedChannel, Frame, Heard, Loss, Medium
from sdr_otac.radios.base import Capture
from sdr_otac.recording.runs import RunRecording
from sdr_otac.waveforms.base import Waveform, clipped
from sdr_otac.waveforms.choice import make_waveform


class WaveformMedium(Medium):
    """A medium whose listeners decode samples."""

    def __init__(self, bench: BenchSettings, profile: Profile | None) -> None:
        self._bench, self._profile = bench, profile
        self._waveform: Waveform | None = None
        self._assumed: AssumedChannel | None = None

    @abstractmethod
    def _captures(self, frame: Frame, waveform: Waveform) -> dict[int, Capture]:
        """A capture for each listener."""

    def _waveform_for(self, slots: int) -> Waveform:
        if self._waveform is None or self._waveform.slots != slots:
            self._waveform, self._assumed = make_waveform(self._bench.waveform_settings, slots), None
            self._listeners = [self._waveform.listener() for _ in self._bench.radios]
        return self._waveform

    def exchange(self, frame: Frame) -> Heard:
        waveform = self._waveform_for(frame.powers.shape[1])
        captures = self._captures(frame, waveform)
        # With no sender, noise is all there is to hear, as on the simulated channel.
        needs_frame = self._bench.require_frame and len(frame.senders) > 0
        energies, lost = np.zeros((len(frame.listeners), waveform.slots), np.float32), {}
        for row, agent in enumerate(frame.listeners.tolist()):
            loss = captures[agent].fault or (Loss.CLIPPED if clipped(captures[agent].samples) else None)
            if loss is None:
                reading = waveform.decode(captures[agent].samples, frame.round_index)
                loss = None if reading.loss is Loss.NO_FRAME and not needs_frame else reading.loss
                if loss is None:
                    energies[row] = self._listeners[agent](reading)
            if loss is not None:
                lost[agent] = loss
        return Heard(energies, lost)

    def channel_uses(self, slots: int, symbols_per_slot: int) -> int:
        waveform = self._waveform_for(slots)
        return waveform.capture_samples - 2 * waveform.margin_samples

    def assumed_channel(self) -> AssumedChannel:
        if self._profile is None:
            raise InputError(
                "These settings need a stored noise floor and link gains, which on a bench come from a profile. "
                'Run `sdr-otac calibrate` and add --profile, or use protocol = "robust" with its defaults.'
            )
        if self._assumed is None:
            noise_gain = (self._waveform or self._waveform_for(1)).noise_gain
            noise_power = noise_gain * np.array([radio.noise_power for radio in self._profile.radios])
            self._assumed = AssumedChannel(noise_power, max(map(sum, self._profile.link_gain)))
        return self._assumed


class RecordedMedium(WaveformMedium):
    """The listeners hear what they heard in a recorded run, whatever is sent."""

    def __init__(self, bench: BenchSettings, profile: Profile | None, recording: RunRecording) -> None:
        super().__init__(bench, profile)
        self._recording, self.can_send = recording, np.array(recording.index.can_send)

    def _captures(self, frame: Frame, waveform: Waveform) -> dict[int, Capture]:
        return {agent: self._recording.capture(frame.round_index, agent) for agent in frame.listeners.tolist()}
