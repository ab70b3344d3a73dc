"""A bench on one host as the medium of a run: a node for each radio, and a barrier."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from functools import partial
from operator import methodcaller
from pathlib import Path

import numpy as np

from sdr_otac.bench.abilities import require_abilities
from sdr_otac.bench.beacon import BeaconClock
from sdr_otac.bench.hearing import WaveformMedium
from sdr_otac.bench.opening import Driver, open_radios
from sdr_otac.bench.pool import RadioPool
from sdr_otac.bench.profile import Profile
from sdr_otac.bench.recording.runs import DEFAULT_LIMIT_BYTES, RunRecorder
from sdr_otac.bench.rounds import Barrier, Carried, cyclic_round, timed_round
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.bench.timing import Lead, SharedClock, Timebase
from sdr_otac.bench.trust import Incidents
from sdr_otac.radios.base import Radio
from sdr_otac.support.arrays import Floats, Samples, State
from sdr_otac.support.compiled import compile_now
from sdr_otac.support.errors import InputError
from sdr_otac.support.notices import Notice
from sdr_otac.support.plugins.members import set_aside
from sdr_otac.support.streams import Streams
from sdr_otac.waveforms.base import Waveform
from sdr_otac.waveforms.modem import floor_captures, noise_floor


class BenchMedium(WaveformMedium):
    """All radios of a bench. Every transmitter is silent between rounds."""

    def __init__(
        self,
        bench: BenchSettings,
        profile: Profile | None,
        pool: RadioPool,
        streams: Streams,
        recorder: RunRecorder | None,
        agents: int | None = None,
    ) -> None:
        super().__init__(bench, profile, bench.waveform_settings, streams, agents)
        self.pool = pool
        self._recorder = recorder
        transmits = np.array([worker.capabilities.transmit for worker in pool.workers])
        self.can_send = transmits[self.radio_of]
        self._barrier = _make_barrier(bench, profile, pool, streams)

    def _carry(
        self, round_index: int, part: int, senders: list[int], listeners: list[int]
    ) -> Carried:
        if part == 0:
            self.pool.reconnect()
        waveform = self.nodes[0].modem.waveform
        frames = {radio: self.nodes[radio].frame(part) for radio in senders}
        carried = self._barrier(waveform, frames, listeners)
        if self._recorder is not None:
            self._recorder.add(
                round_index,
                part,
                waveform,
                carried.captures,
                carried.sender_fault,
                frame=self._frames_carried,
            )
        return carried

    def _noise_floors(self, waveform: Waveform, from_profile: Floats) -> Floats:
        """Each radio listens to the empty air.

        A profile's noise would not do: it counts interference that a listener excises.
        """
        floors = []
        for radio, stored in enumerate(from_profile):
            measured = noise_floor(waveform, self._empty_air(radio, waveform))
            floors.append(measured or float(stored))
        if self._recorder is not None:
            self._recorder.add_noise_floors(floors)
        return np.array(floors)

    def _empty_air(self, radio: int, waveform: Waveform) -> Iterator[Samples]:
        job = methodcaller("capture", waveform.capture_samples)
        for _ in range(floor_captures(waveform)):
            capture = self.pool.run({radio: job}).get(radio)
            if capture is not None and capture.fault is None:
                yield capture.samples

    def warnings(self) -> list[str]:
        notices = [*super().warnings(), *self.notices_of_radios()]
        if self._recorder is not None:
            notices += self._recorder.notices()
        return notices

    def notices_of_radios(self) -> list[Notice]:
        """What has happened to the radios, and what their drivers have to say."""
        notices = self.pool.incidents.notices()
        for worker in self.pool.workers:
            notices += set_aside(worker.radio, Radio)
        return notices

    def state(self) -> State:
        return {
            **super().state(),
            "recorder": None if self._recorder is None else self._recorder.state(),
            "incidents": asdict(self.pool.incidents),
        }

    def restore(self, state: State) -> None:
        super().restore(state)
        self.pool.incidents = Incidents(**state.get("incidents", {}))
        if self._recorder is not None:
            self._recorder.restore(state["recorder"], self.waveform_for(state["slots"]))
            # Earlier releases did not save the recorder's copy of the floors.
            if self._recorder.noise_floors is None and self._floors is not None:
                self._recorder.add_noise_floors(self._floors.tolist())


@contextmanager
def open_medium(
    bench: BenchSettings,
    profile: Profile | None = None,
    *,
    streams: Streams | None = None,
    agents: int | None = None,
    first_round: int = 0,
    record_dir: Path | None = None,
    record_limit_bytes: int = DEFAULT_LIMIT_BYTES,
) -> Iterator[BenchMedium]:
    """Open the radios, apply the profile, and carry frames.

    On any exit the radios are silenced and closed.

    Args:
        agents: How many share the radios. By default agent k has radio k to itself.
        first_round: Above 0, an interrupted run goes on from that round, and `restore` must follow.
            A simulated air then does not repeat its noise.
        record_dir: A new folder, or that run's, in which to keep each radio's captures as SigMF, up
            to `record_limit_bytes` in all.
    """
    streams = streams or Streams(0)
    if profile is not None:
        profile = profile.for_bench(bench)
    air_streams = streams.child("resumed", first_round) if first_round else streams
    # The recording is finished after the radios are closed, so that a slow disk keeps nobody on the
    # air.
    with ExitStack() as afterwards, open_pool(bench, profile, air_streams) as pool:
        recorder = None
        radios = [worker.radio for worker in pool.workers]
        if record_dir is not None:
            recorder = RunRecorder(record_dir, radios, record_limit_bytes, resuming=first_round > 0)
            afterwards.enter_context(recorder)
        yield BenchMedium(bench, profile, pool, streams, recorder, agents)


@contextmanager
def open_pool(
    bench: BenchSettings,
    profile: Profile | None,
    streams: Streams,
    *,
    only: Collection[str] | None = None,
    driver: Driver | None = None,
) -> Iterator[RadioPool]:
    """Radios that suit the waveform, with the gains and trims of `Profile.for_bench`.

    See `open_radios`.
    """
    if all(spec.receive_only for spec in bench.radios):
        raise InputError(
            "Every radio of this bench is receive-only, so there would be nothing to hear."
        )
    # Making the waveform checks its settings before any radio is opened.
    waveform = bench.waveform_class(bench.waveform_settings, 1)
    if not waveform.cyclic:
        compile_now("sdr_otac.waveforms")

    def prepare(radio: Radio) -> None:
        if profile is not None:
            profile.apply(radio)
        elif bench.tx_offset_db and radio.capabilities.transmit:
            radio.set_gains(tx_gain_db=radio.tuning.tx_gain_db + bench.tx_offset_db)

    with open_radios(bench, streams, only=only, driver=driver) as radios:
        require_abilities(radios, bench)
        for radio in radios:
            prepare(radio)
        with RadioPool(radios, bench.timeout_s, prepare) as pool:
            yield pool


def _make_barrier(
    bench: BenchSettings, profile: Profile | None, pool: RadioPool, streams: Streams
) -> Barrier:
    if bench.waveform_class.cyclic:
        return partial(cyclic_round, pool)
    return partial(timed_round, pool, _make_timebase(bench, profile, pool, streams))


def _make_timebase(
    bench: BenchSettings, profile: Profile | None, pool: RadioPool, streams: Streams
) -> Timebase:
    timing = bench.waveform_settings
    lead = Lead(timing.lead_s, bench.rate_hz)
    if bench.sync == "beacon":
        return BeaconClock(pool, lead, timing, bench.rate_hz, streams.generator("beacon"))
    offsets = [0.0] * len(bench.radios)
    latency = 0.0
    if profile is not None:
        offsets = [radio.timing_offset_samples or 0.0 for radio in profile.radios]
        latency = profile.latency_samples or 0.0
    return SharedClock(pool, lead, timing.margin_samples, offsets, latency)
