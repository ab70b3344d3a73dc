"""From agents to nodes and back.

A bench, a replay and a node in a process of its own all share it.
"""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import asdict

import numpy as np

from sdr_otac.bench.node import Node, deal_agents
from sdr_otac.bench.profile import Profile
from sdr_otac.bench.recording.runs import RunRecording
from sdr_otac.bench.rounds import Carried
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.bench.trust import ReceptionLog, reception_warnings
from sdr_otac.method.protocol.medium import AssumedChannel, Frame, Heard, Loss, Medium, RadioReport
from sdr_otac.support.arrays import Floats, Ints, Samples, State
from sdr_otac.support.errors import InputError
from sdr_otac.support.streams import Streams
from sdr_otac.waveforms.base import Waveform
from sdr_otac.waveforms.modem import Modem, Reception
from sdr_otac.waveforms.settings import WaveformSettings

#: What a listener makes of a frame whose sender failed.
_SIGNS_OF_A_FAULT = (Loss.NO_FRAME, Loss.SHORT, Loss.LATE)


class WaveformMedium(Medium):
    """A medium of nodes, each of which sends for its agents and decodes samples for them.

    Whether a listener steps, and on what energies, is its node's judgement alone. What else is
    known, such as whether anybody sent and which sender failed, only decides what a round without a
    step is called.

    Args:
        agents: How many there are. By default each radio has one.
        radios: The indices of the radios whose nodes are in this process. By default all.

    Attributes:
        nodes, logs: By radio.
    """

    radio_of: Ints

    def __init__(
        self,
        bench: BenchSettings,
        profile: Profile | None,
        settings: WaveformSettings,
        streams: Streams,
        agents: int | None = None,
        radios: Iterable[int] | None = None,
    ) -> None:
        self._bench = bench
        self._profile = profile
        self._kind = bench.waveform_class
        self._settings = settings
        count = len(bench.radios)
        self.radio_of = deal_agents(agents or count, count)
        self.can_send = np.array([not spec.receive_only for spec in bench.radios])[self.radio_of]
        self.nodes = {
            radio: Node(bench, radio, streams, agents) for radio in radios or range(count)
        }
        self.logs = {radio: ReceptionLog() for radio in self.nodes}
        self._captured: dict[int, Samples] = {}
        self._waveform: Waveform | None = None
        self._floors: Floats | None = None
        self._assumed: AssumedChannel | None = None

    @abstractmethod
    def _carry(
        self, round_index: int, part: int, senders: list[int], listeners: list[int]
    ) -> Carried:
        """Put one part of these radios' round on the air, and capture it."""

    @abstractmethod
    def _noise_floors(self, waveform: Waveform, from_profile: Floats) -> Floats:
        """(radios,) each one's slot energy when nobody sends."""

    @property
    def modems(self) -> list[Modem]:
        """Each node's, once the number of slots is known."""
        return [] if self._waveform is None else [node.modem for node in self.nodes.values()]

    def waveform_for(self, slots: int) -> Waveform:
        """The waveform for rounds of so many slots.

        If their number changes, the radios keep only their carriers.
        """
        if self._waveform is None or self._waveform.slots != slots:
            self._waveform = self._kind(self._settings, slots)
            self._floors = None
            self._assumed = None
            for node in self.nodes.values():
                node.use(self._waveform)
        return self._waveform

    def exchange(self, frame: Frame) -> Heard:
        waveform = self.waveform_for(frame.powers.shape[1])
        sending = self.radio_of[frame.senders]
        senders = sorted(set(sending.tolist()))
        wanted = self.radio_of[frame.listeners].tolist()
        listeners = sorted(set(wanted).difference(senders))
        for radio in senders:
            self.nodes[radio].send(frame.powers[sending == radio], frame.round_index)
            self.logs[radio].busy += radio in wanted
        receptions = self._receive(frame, waveform, senders, listeners)
        energies = np.zeros((len(wanted), waveform.slots), np.float32)
        lost = {}
        silent = []
        for row, (agent, radio) in enumerate(zip(frame.listeners.tolist(), wanted, strict=True)):
            reception = receptions.get(radio)
            if reception is None:  # its radio is sending for another agent
                silent.append(agent)
            elif reception.loss is None:
                energies[row] = reception.energies
            elif _nobody_sent(frame, reception):
                energies[row] = reception.energies
                silent.append(agent)
            else:
                lost[agent] = reception.loss
        return Heard(energies, lost, silent)

    def _receive(
        self, frame: Frame, waveform: Waveform, senders: list[int], listeners: list[int]
    ) -> dict[int, Reception]:
        """Carry all parts of a round, and log each listening radio's judgement."""
        for radio in listeners:
            self.nodes[radio].listen(frame.round_index)
        sender_fault = None
        faulty = set()
        for part in range(waveform.parts):
            captures, fault = self._carry(frame.round_index, part, senders, listeners)
            sender_fault = sender_fault or fault
            faulty |= {radio for radio in listeners if captures[radio].fault}
            for radio in listeners:
                self.nodes[radio].hear(captures[radio], part)
                if len(captures[radio].samples) and (senders or frame.anyone_sends):
                    self._captured[radio] = captures[radio].samples
        receptions = {}
        for radio in listeners:
            reception = self.nodes[radio].finish()
            if sender_fault and reception.loss in _SIGNS_OF_A_FAULT and radio not in faulty:
                reception = reception._replace(loss=sender_fault)
            if not _nobody_sent(frame, reception):
                self.logs[radio].add(reception, frame.anyone_sends or bool(senders))
            receptions[radio] = reception
        return receptions

    def channel_uses(self, slots: int, symbols_per_slot: int) -> int:
        return self.waveform_for(slots).round_samples

    def link_gains(self) -> Floats | None:
        if self._profile is None:
            return None
        most_agents = np.bincount(self.radio_of).max()  # see `Node.send`
        return np.array(self._profile.link_gain)[np.ix_(self.radio_of, self.radio_of)] / most_agents

    def assumed_channel(self) -> AssumedChannel:
        if self._profile is None:
            raise InputError(
                "These settings need a stored noise floor and link gains, which on a bench come "
                "from a profile. Run `sdr-otac calibrate` and add --profile. "
                'The scheme "otac" needs none with protocol = "robust" and its defaults.'
            )
        if self._assumed is None:
            waveform = self._waveform or self.waveform_for(1)
            if self._floors is None:
                from_profile = waveform.noise_gain * np.array(
                    [radio.noise_power for radio in self._profile.radios]
                )
                self._floors = self._noise_floors(waveform, from_profile)
            agents = np.bincount(self.radio_of)
            gain_sums = (np.array(self._profile.link_gain) * agents / agents.max()).tolist()
            self._assumed = AssumedChannel(self._floors[self.radio_of], max(map(sum, gain_sums)))
        return self._assumed

    def radio_reports(self) -> list[RadioReport]:
        rate_hz = self._bench.rate_hz
        captured = self._captured
        return [
            RadioReport(
                self.nodes[radio].name,
                log.heard,
                dict(log.lost),
                log.snr_db,
                rate_hz,
                captured.get(radio),
            )
            for radio, log in self.logs.items()
        ]

    def warnings(self) -> list[str]:
        logs = {self.nodes[radio].name: log for radio, log in self.logs.items()}
        return reception_warnings(
            logs, calibrated=self._profile is not None, cyclic=self._kind.cyclic
        )

    def state(self) -> State:
        return {
            "slots": (self._waveform or self.waveform_for(1)).slots,
            "modems": [modem.state() for modem in self.modems],
            "logs": [asdict(log) for log in self.logs.values()],
            "floors": self._floors,
        }

    def restore(self, state: State) -> None:
        self.waveform_for(state["slots"])
        for modem, saved in zip(self.modems, state["modems"], strict=True):
            modem.restore(saved)
        self.logs = {
            radio: ReceptionLog(**saved)
            for radio, saved in zip(self.nodes, state["logs"], strict=True)
        }
        self._floors = state["floors"]
        self._assumed = None


def _nobody_sent(frame: Frame, reception: Reception) -> bool:
    """Whether a listener was right to find no frame.

    It makes no step either way, but has then lost nothing.
    """
    return reception.loss is Loss.NO_FRAME and not (frame.anyone_sends or len(frame.senders))


class RecordedMedium(WaveformMedium):
    """The listeners hear what they heard in a recorded run, whatever is sent."""

    def __init__(
        self,
        bench: BenchSettings,
        profile: Profile | None,
        recording: RunRecording,
        agents: int | None = None,
    ) -> None:
        self._recording = recording
        self._version_1 = recording.index.format_version == 1
        settings = bench.waveform_settings
        if self._version_1:
            settings = settings.model_copy(update={"frame_version": 1})
        super().__init__(bench, profile and profile.for_bench(bench), settings, Streams(0), agents)
        self.can_send = np.array(recording.index.can_send)[self.radio_of]

    def exchange(self, frame: Frame) -> Heard:
        # Its listeners were told when nobody sent, and then made a step on the noise.
        if self._version_1:
            self.waveform_for(frame.powers.shape[1])
            for modem in self.modems:
                modem.require_frame = self._bench.require_frame and len(frame.senders) > 0
        return super().exchange(frame)

    def _carry(
        self, round_index: int, part: int, senders: list[int], listeners: list[int]
    ) -> Carried:
        captures = {radio: self._recording.capture(round_index, radio, part) for radio in listeners}
        return Carried(captures, self._recording.sender_faults.get((round_index, part)))

    def _noise_floors(self, waveform: Waveform, from_profile: Floats) -> Floats:
        floors = self._recording.index.noise_floors
        return from_profile if floors is None else np.array(floors)
