"""From captures to what the listeners heard. A live bench and a replay share it."""

from abc import abstractmethod

import numpy as np

from sdr_otac.arrays import Floats
from sdr_otac.bench.profile import Profile
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.errors import InputError
from sdr_otac.protocol.medium import AssumedChannel, Frame, Heard, Loss, Medium
from sdr_otac.radios.base import Capture
from sdr_otac.recording.runs import RunRecording
from sdr_otac.streams import Streams
from sdr_otac.waveforms.base import Waveform
from sdr_otac.waveforms.modem import Modem
from sdr_otac.waveforms.settings import WaveformSettings


class WaveformMedium(Medium):
    """A medium whose listeners decode samples.

    Attributes:
        modems: Each radio's own, once the number of slots is known.
    """

    def __init__(
        self, bench: BenchSettings, profile: Profile | None, settings: WaveformSettings, streams: Streams
    ) -> None:
        self._bench, self._profile, self._kind, self._settings = bench, profile, bench.waveform_class, settings
        self._phases = [streams.generator("phases", radio) for radio in range(len(bench.radios))]
        self.modems: list[Modem] = []
        self._assumed: AssumedChannel | None = None

    @abstractmethod
    def _captures(self, frame: Frame, part: int, waveform: Waveform) -> dict[int, Capture]:
        """Each listener's capture of one part of a round."""

    @abstractmethod
    def _noise_floors(self, waveform: Waveform, from_profile: Floats) -> Floats:
        """(radios,) each listener's slot energy when nobody sends."""

    def waveform_for(self, slots: int) -> Waveform:
        """The waveform for rounds of so many slots. If their number changes, the radios keep only their carriers."""
        if not self.modems or self.modems[0].waveform.slots != slots:
            waveform, before, self._assumed = self._kind(self._settings, slots), self.modems, None
            self.modems = [Modem(waveform, each, require_frame=self._bench.require_frame) for each in self._phases]
            for modem, old in zip(self.modems, before, strict=False):
                modem.cfo = old.cfo
        return self.modems[0].waveform

    def exchange(self, frame: Frame) -> Heard:
        waveform, listeners = self.waveform_for(frame.powers.shape[1]), frame.listeners.tolist()
        for agent in listeners:
            self.modems[agent].listen(frame.round_index)
        for part in range(waveform.parts):
            captures = self._captures(frame, part, waveform)
            for agent in listeners:
                self.modems[agent].hear(captures[agent].samples, part, captures[agent].fault)
        energies, lost, silent = np.zeros((len(listeners), waveform.slots), np.float32), {}, []
        for row, agent in enumerate(listeners):
            reception = self.modems[agent].finish()
            if reception.loss is Loss.NO_FRAME and not len(frame.senders):
                silent.append(agent)  # it makes no step either way: the host only keeps it out of the count of losses
            elif reception.loss is not None:
                lost[agent] = reception.loss
                continue
            energies[row] = reception.energies
        return Heard(energies, lost, silent)

    def channel_uses(self, slots: int, symbols_per_slot: int) -> int:
        return self.waveform_for(slots).round_samples

    def link_gains(self) -> Floats | None:
        return None if self._profile is None else np.array(self._profile.link_gain)

    def assumed_channel(self) -> AssumedChannel:
        if self._profile is None:
            raise InputError(
                "These settings need a stored noise floor and link gains, which on a bench come from a profile. "
                'Run `sdr-otac calibrate` and add --profile, or use protocol = "robust" with its defaults.'
            )
        if self._assumed is None:
            waveform = self.modems[0].waveform if self.modems else self.waveform_for(1)
            from_profile = waveform.noise_gain * np.array([radio.noise_power for radio in self._profile.radios])
            floors = self._noise_floors(waveform, from_profile)
            self._assumed = AssumedChannel(floors, max(map(sum, self._profile.link_gain)))
        return self._assumed


class RecordedMedium(WaveformMedium):
    """The listeners hear what they heard in a recorded run, whatever is sent."""

    def __init__(self, bench: BenchSettings, profile: Profile | None, recording: RunRecording) -> None:
        self._recording, self.can_send = recording, np.array(recording.index.can_send)
        self._version_1 = recording.index.format_version == 1
        settings = bench.waveform_settings
        if self._version_1:
            settings = settings.model_copy(update={"frame_version": 1})
        super().__init__(bench, profile and profile.for_bench(bench), settings, Streams(0))

    def exchange(self, frame: Frame) -> Heard:
        if self._version_1:  # its listeners were told when nobody sent, and then made a step on the noise
            self.waveform_for(frame.powers.shape[1])
            for modem in self.modems:
                modem.require_frame = self._bench.require_frame and len(frame.senders) > 0
        return super().exchange(frame)

    def _captures(self, frame: Frame, part: int, waveform: Waveform) -> dict[int, Capture]:
        return {agent: self._recording.capture(frame.round_index, agent, part) for agent in frame.listeners.tolist()}

    def _noise_floors(self, waveform: Waveform, from_profile: Floats) -> Floats:
        floors = self._recording.index.noise_floors
        return from_profile if floors is None else np.array(floors)
