"""Checks of each radio of a bench. They send nothing, and go on when a radio fails."""

from collections.abc import Callable, Collection, Sequence
from concurrent.futures import wait
from contextlib import ExitStack
from functools import partial

from sdr_otac.bench.opening import make_site, subset
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.cli.checks import latency, rehearsal, threads
from sdr_otac.cli.checks.findings import Finding
from sdr_otac.cli.checks.hosts import check_clocks, check_pps_phase
from sdr_otac.cli.checks.listening import listen
from sdr_otac.nodes.hosts.cluster import open_cluster
from sdr_otac.nodes.hosts.radios import START_S, RemoteRadio, beside
from sdr_otac.nodes.hosts.serving import require_hosts, served
from sdr_otac.radios.addresses import refuse_distant_twins
from sdr_otac.radios.base import Radio
from sdr_otac.radios.guardian import Guard
from sdr_otac.radios.spec import RadioSpec
from sdr_otac.support import plugins
from sdr_otac.support.errors import InputError, OtacError
from sdr_otac.support.plugins.members import members_of
from sdr_otac.waveforms.settings import suits_rooms

#: The slots of a round, unless others are asked for: those of a short vector.
SLOTS = 18
#: For a timed waveform that has no `lead_s` of its own.
_LEAD_S = 0.01


def check_radios(
    bench: BenchSettings,
    *,
    only: Collection[str] | None = None,
    scheduler: str | None = None,
    slots: int | Sequence[int] = SLOTS,
) -> list[Finding]:
    """Open each radio as the bench file says, and try all that a run needs, short of sending.

    Args:
        only: The names of the radios to check. No other is touched.
        scheduler: The address of a Dask scheduler. Each radio is then checked on the worker that
            its `host` names.
        slots: Of the round whose frames are tried, and whose shortest period is named. Or those
            of each of its exchanges, of which the widest is tried.

    Returns:
        The findings of each radio in the file's order, and then those of the bench as a whole.
    """
    specs = subset(bench, only).radios
    checkup = _Checkup(bench, specs, latency.each_exchange(slots))
    with ExitStack() as held:
        if scheduler is None:
            refuse_distant_twins(specs)
            site = make_site(bench)
            held.enter_context(site.resources)
            checkup.make(lambda spec: plugins.load("radios", spec.driver)(spec, site))
            held.enter_context(Guard(list(checkup.working.values()), site, bench.timeout_s))
            for radio in checkup.working.values():
                held.callback(_close, radio, bench.timeout_s)
        else:
            require_hosts(bench)
            reachable = held.enter_context(served(bench))
            cluster = held.enter_context(open_cluster(scheduler))
            addressed = {spec.name: spec for spec in reachable.settings.radios}
            checkup.make(lambda spec: RemoteRadio(cluster, reachable, addressed[spec.name]))
        return checkup.run()


class _Checkup:
    """The checks in their order. A radio that fails one is left out of the rest."""

    def __init__(
        self, bench: BenchSettings, specs: Collection[RadioSpec], frame_slots: list[int]
    ) -> None:
        self._bench = bench
        self._specs = {spec.name: spec for spec in specs}
        self._frame_slots = frame_slots
        self._slots = max(frame_slots)
        self._findings: dict[str, list[Finding]] = {name: [] for name in self._specs}
        self._serials: dict[str, str] = {}  # the first radio to give each serial number
        self.working: dict[str, Radio] = {}
        if min(frame_slots) < 1:
            raise InputError(f"A round has at least one slot, and not {min(frame_slots)}.")

    def make(self, factory: Callable[[RadioSpec], Radio]) -> None:
        for name, spec in self._specs.items():
            try:
                self.working[name] = factory(spec)
            except OtacError as error:
                self._fail(name, error)

    def run(self) -> list[Finding]:
        bench = self._bench
        framed = True
        blank = False
        try:
            blank = suits_rooms(bench.waveform_settings)
            samples = latency.waveform_of(bench, self._slots).capture_samples
        except OtacError as error:
            self._add(Finding("note", "Waveform", f"With {self._slots} slots: {error}"))
            samples = 4096
            framed = False
        for radio in list(self.working.values()):
            start_s = START_S if isinstance(radio, RemoteRadio) else 0.0
            self._step(radio, partial(self._open, radio), extra_s=start_s)
        # Only now, for opening has silenced what earlier programs left.
        for name, radio in list(self.working.items()):
            self._step(radio, partial(beside, radio, listen, self._specs[name], samples, blank))
        for radio in list(self.working.values()):
            self._step(radio, partial(beside, radio, rehearsal.try_trims))
        timed = [radio for radio in self.working.values() if radio.capabilities.timed]
        if bench.sync == "shared" and timed:
            self._step(timed[0], partial(rehearsal.share_time, timed), subject=rehearsal.SHARED_PPS)
            for radio in timed:
                if isinstance(radio, RemoteRadio):
                    self._step(radio, partial(beside, radio, check_pps_phase))
        if not bench.waveform_class.cyclic:
            lead_s = getattr(bench.waveform_settings, "lead_s", _LEAD_S)
            for radio in timed:
                job = partial(beside, radio, rehearsal.try_timed_captures, samples, lead_s)
                self._step(radio, job)
        if framed:
            self._time_a_round()
        if all(spec.receive_only for spec in bench.radios):
            self._add(
                Finding("note", "Bench", "Every radio is receive-only, and a run needs a sender.")
            )
        return [finding for of_one in self._findings.values() for finding in of_one]

    def _time_a_round(self) -> None:
        """All radios are timed at once, for nodes on one computer share its USB too.

        Simulated ones have no node.
        """
        bench = self._bench
        latencies = {}
        remotes = {
            radio.remote.host: radio.remote
            for radio in self.working.values()
            if isinstance(radio, RemoteRadio)
        }
        clock_error_s = 0.0
        if remotes:
            findings, clock_error_s = check_clocks(remotes)
            self._add(*findings)
        elif len({spec.host for spec in bench.radios}) > 1:
            clock_error_s = latency.NTP_ERROR_S
        if not bench.waveform_class.cyclic:  # timed frames follow the PPS
            clock_error_s = 0.0
        tries = {
            name: threads.start(
                name, partial(beside, radio, latency.measure_latencies, bench, self._slots)
            )
            for name, radio in self.working.items()
            if radio.capabilities.blocking
            and all(each.level != "problem" for each in self._findings[name])
        }
        wait(tries.values(), bench.timeout_s)
        for name, future in tries.items():
            try:
                latencies[name] = threads.result(future, name, 0)
                self._findings[name].append(latency.describe_latencies(name, latencies[name]))
            except OtacError as error:
                self._fail(name, error)
        if latencies.keys() == self._specs.keys():  # a radio that was not timed may be the slowest
            compute = partial(latency.measure_computing, bench, self._slots)
            if remotes:
                compute_s = max(remote.call(compute) for remote in remotes.values())
            else:
                compute_s = compute()
            self._add(
                latency.judge_period(bench, self._frame_slots, latencies, compute_s, clock_error_s)
            )

    def _step(
        self,
        radio: Radio,
        job: Callable[[], list[Finding]],
        *,
        subject: str | None = None,
        extra_s: float = 0.0,
    ) -> None:
        """Do a job of one radio.

        With a `subject`, what comes of it is not held against that radio.
        """
        future = threads.start(radio.name, job)
        try:
            found = threads.result(future, radio.name, self._bench.timeout_s + extra_s)
        except OtacError as error:
            if subject is None:
                self._fail(radio.name, error)
            else:
                self._add(Finding("problem", subject, str(error)))
        else:
            if subject is None:
                self._findings[radio.name] += found
            else:
                self._add(*found)

    def _add(self, *findings: Finding) -> None:
        """Findings of the bench as a whole, under a key that is no radio's name."""
        self._findings.setdefault("", []).extend(findings)

    def _fail(self, name: str, error: OtacError) -> None:
        self._findings[name].append(Finding("problem", name, str(error)))
        self.working.pop(name, None)

    def _open(self, radio: Radio) -> list[Finding]:
        radio.open()
        name = radio.name
        facts = members_of(radio).describe()
        findings = [
            Finding("ok", name, _description(radio, facts)),
            *rehearsal.check_abilities(radio, self._bench),
        ]
        # Cheap receivers leave the factory with one serial number, and their addresses were
        # compared already.
        if self._specs[name].driver == "pluto" and "serial" in facts:
            first = self._serials.setdefault(facts["serial"], name)
            if first != name:
                text = f"It is the same device as {first!r}. Give each its own."
                findings.append(Finding("problem", name, text))
        return findings


def _close(radio: Radio, timeout_s: float) -> None:
    wait([threads.start(radio.name, radio.close)], timeout_s)


def _description(radio: Radio, facts: dict[str, str]) -> str:
    tuning = radio.tuning
    parts = [f"{name} {value}" for name, value in facts.items()]
    parts.append(f"{tuning.frequency_hz / 1e6:.6f} MHz")
    parts.append(f"{tuning.rate_hz:.0f} S/s")
    parts.append(f"receive gain {tuning.rx_gain_db:g} dB")
    if radio.capabilities.transmit:
        parts.append(f"transmit gain {tuning.tx_gain_db:g} dB")
    else:
        parts.append("receive-only")
    return ", ".join(parts) + "."
