"""A bench as the medium of a run."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from sdr_otac.bench.beacon import BeaconClock
from sdr_otac.bench.crew import Crew
from sdr_otac.bench.hearing import WaveformMedium
from sdr_otac.bench.opening import open_radios
from sdr_otac.bench.profile import Profile
from sdr_otac.bench.rounds import Round, cyclic_round, timed_round
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.bench.timing import Lead, SharedClock
from sdr_otac.errors import InputError
from sdr_otac.protocol.medium import Frame
from sdr_otac.radios.base import Capture, Radio
from sdr_otac.recording.runs import DEFAULT_LIMIT_BYTES, RunRecorder
from sdr_otac.streams import Streams
from sdr_otac.waveforms.base import Waveform


class BenchMedium(WaveformMedium):
    """Agent k sends and listens on radio k. Every transmitter is silent between rounds."""

    def __init__(
        self, bench: BenchSettings, profile: Profile | None, crew: Crew, streams: Streams, recorder: RunRecorder | None
    ) -> None:
        super().__init__(bench, profile)
        self.crew, self._recorder = crew, recorder
        self.can_send = np.array([station.capabilities.transmit for station in crew.stations])
        self._phases = [streams.generator("phases", agent) for agent in range(len(crew.stations))]
        self._round = _make_round(bench, profile, crew, streams)

    def _captures(self, frame: Frame, waveform: Waveform) -> dict[int, Capture]:
        self.crew.tend()
        frames = {
            agent: waveform.encode(powers, frame.round_index, self._phases[agent])
            for agent, powers in zip(frame.senders.tolist(), frame.powers, strict=True)
        }
        captures = self._round(waveform, frames, frame.listeners.tolist())
        if self._recorder is not None:
            self._recorder.add(frame.round_index, waveform.slots, captures)
        return captures


@contextmanager
def open_medium(
    bench: BenchSettings,
    profile: Profile | None = None,
    *,
    streams: Streams | None = None,
    record_dir: Path | None = None,
    record_limit_bytes: int = DEFAULT_LIMIT_BYTES,
) -> Iterator[BenchMedium]:
    """Open the radios, apply the profile, and carry frames. On any exit the radios are silenced and closed.

    Args:
        record_dir: A new folder in which to keep each radio's captures as SigMF, up to `record_limit_bytes` in all.
    """
    streams = streams or Streams(0)
    if profile is not None:
        profile.check(bench)

    def prepare(radio: Radio) -> None:
        if profile is not None:
            profile.apply(radio)

    # The recording is finished after the radios are closed, so that a slow disk keeps nobody on the air.
    with ExitStack() as afterwards, open_radios(bench, streams) as radios:
        _check_abilities(bench, radios)
        for radio in radios:
            prepare(radio)
        recorder = None
        if record_dir is not None:
            recorder = afterwards.enter_context(
                RunRecorder(record_dir, radios, bench.waveform_settings, record_limit_bytes)
            )
        with Crew(radios, bench.timeout_s, prepare) as crew:
            yield BenchMedium(bench, profile, crew, streams, recorder)


def _check_abilities(bench: BenchSettings, radios: Sequence[Radio]) -> None:
    if not any(radio.capabilities.transmit for radio in radios):
        raise InputError("Every radio of this bench is receive-only, so there would be nothing to hear.")
    for radio in radios:
        able = radio.capabilities
        if bench.waveform == "burst" and not able.timed:
            raise InputError(f'Radio {radio.name!r} has no timestamps, which `burst` needs. Use waveform = "tones".')
        if bench.waveform == "tones" and able.transmit and not able.cyclic:
            raise InputError(
                f'Radio {radio.name!r} cannot repeat a buffer, which `tones` needs. Use waveform = "burst", or make '
                "it receive_only."
            )


def _make_round(bench: BenchSettings, profile: Profile | None, crew: Crew, streams: Streams) -> Round:
    if bench.waveform == "tones":
        return partial(cyclic_round, crew)
    lead = Lead(bench.burst.lead_s, bench.rate_hz)
    if bench.sync == "beacon":
        return partial(
            timed_round, crew, BeaconClock(crew, lead, bench.burst, bench.rate_hz, streams.generator("beacon"))
        )
    offsets = [radio.timing_offset_samples or 0 for radio in profile.radios] if profile else [0] * len(bench.radios)
    latency = profile.latency_samples or 0 if profile else 0
    return partial(timed_round, crew, SharedClock(crew, lead, bench.burst.margin_samples, offsets, latency))
