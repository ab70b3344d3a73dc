"""A bench as the medium of a run."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from operator import methodcaller
from pathlib import Path

import numpy as np

from sdr_otac.arrays import Floats, Samples
from sdr_otac.bench.beacon import BeaconClock
from sdr_otac.bench.crew import Crew
from sdr_otac.bench.hearing import WaveformMedium
from sdr_otac.bench.opening import open_radios
from sdr_otac.bench.profile import Profile
from sdr_otac.bench.rounds import Round, cyclic_round, timed_round
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.bench.timing import Lead, SharedClock
from sdr_otac.compiled import compile_now
from sdr_otac.errors import InputError
from sdr_otac.protocol.medium import Frame
from sdr_otac.radios.base import Capture, Radio
from sdr_otac.recording.runs import DEFAULT_LIMIT_BYTES, RunRecorder
from sdr_otac.streams import Streams
from sdr_otac.waveforms.base import Waveform
from sdr_otac.waveforms.modem import noise_floor

#: The stored noise floor is measured over about so many samples, and at least so many captures.
_FLOOR_SAMPLES, _FLOOR_CAPTURES = 2**21, 16


class BenchMedium(WaveformMedium):
    """Agent k sends and listens on radio k. Every transmitter is silent between rounds."""

    def __init__(
        self, bench: BenchSettings, profile: Profile | None, crew: Crew, streams: Streams, recorder: RunRecorder | None
    ) -> None:
        super().__init__(bench, profile, bench.waveform_settings, streams)
        self.crew, self._recorder = crew, recorder
        self.can_send = np.array([station.capabilities.transmit for station in crew.stations])
        self._round = _make_round(bench, profile, crew, streams)

    def _captures(self, frame: Frame, part: int, waveform: Waveform) -> dict[int, Capture]:
        if part == 0:
            self.crew.tend()
        frames = {
            agent: self.modems[agent].frame(powers, frame.round_index, part)
            for agent, powers in zip(frame.senders.tolist(), frame.powers, strict=True)
        }
        captures = self._round(waveform, frames, frame.listeners.tolist())
        if self._recorder is not None:
            self._recorder.add(frame.round_index, part, waveform, captures)
        return captures

    def _noise_floors(self, waveform: Waveform, from_profile: Floats) -> Floats:
        """Each radio listens to the empty air, once. A profile's noise counts interference that it would excise."""
        count = min(max(_FLOOR_SAMPLES // waveform.capture_samples, _FLOOR_CAPTURES), _FLOOR_CAPTURES**2)

        def captures(agent: int) -> Iterator[Samples]:
            for _ in range(count):
                capture = self.crew.run({agent: methodcaller("capture", waveform.capture_samples)}).get(agent)
                if capture is not None and capture.fault is None:
                    yield capture.samples

        floors = [noise_floor(waveform, captures(agent)) or float(stored) for agent, stored in enumerate(from_profile)]
        if self._recorder is not None:
            self._recorder.noise_floors = floors
        return np.array(floors)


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
        profile = profile.for_bench(bench)
    if not bench.waveform_class(bench.waveform_settings, 1).cyclic:  # which also checks it before any radio is opened
        compile_now("sdr_otac.waveforms")

    def prepare(radio: Radio) -> None:
        if profile is not None:
            profile.apply(radio)
        elif bench.tx_offset_db and radio.capabilities.transmit:
            radio.set_gains(tx_gain_db=radio.tuning.tx_gain_db + bench.tx_offset_db)

    # The recording is finished after the radios are closed, so that a slow disk keeps nobody on the air.
    with ExitStack() as afterwards, open_radios(bench, streams) as radios:
        _check_abilities(bench, radios)
        for radio in radios:
            prepare(radio)
        recorder = None
        if record_dir is not None:
            recorder = afterwards.enter_context(RunRecorder(record_dir, radios, record_limit_bytes))
        with Crew(radios, bench.timeout_s, prepare) as crew:
            yield BenchMedium(bench, profile, crew, streams, recorder)


def _check_abilities(bench: BenchSettings, radios: Sequence[Radio]) -> None:
    if not any(radio.capabilities.transmit for radio in radios):
        raise InputError("Every radio of this bench is receive-only, so there would be nothing to hear.")
    kind = bench.waveform_class
    for radio in radios:
        able = radio.capabilities
        if not (kind.cyclic or able.timed):
            raise InputError(
                f'Radio {radio.name!r} has no timestamps, which `{kind.name}` needs. Use waveform = "tones".'
            )
        if kind.cyclic and able.transmit and not able.cyclic:
            raise InputError(
                f'Radio {radio.name!r} cannot repeat a buffer, which `{kind.name}` needs. Use waveform = "burst", or '
                "make it receive_only."
            )


def _make_round(bench: BenchSettings, profile: Profile | None, crew: Crew, streams: Streams) -> Round:
    if bench.waveform_class.cyclic:
        return partial(cyclic_round, crew)
    timing = bench.waveform_settings
    lead = Lead(timing.lead_s, bench.rate_hz)
    if bench.sync == "beacon":
        return partial(timed_round, crew, BeaconClock(crew, lead, timing, bench.rate_hz, streams.generator("beacon")))
    offsets = [radio.timing_offset_samples or 0 for radio in profile.radios] if profile else [0] * len(bench.radios)
    latency = profile.latency_samples or 0 if profile else 0
    return partial(timed_round, crew, SharedClock(crew, lead, timing.margin_samples, offsets, latency))
