"""Muting a bench. All radios are tried at once, so one that does not answer delays no other."""

from collections.abc import Callable, Collection, Mapping
from concurrent.futures import wait
from functools import partial

from sdr_otac.bench.opening import make_site, subset
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.cli.checks import threads
from sdr_otac.cli.checks.findings import Finding
from sdr_otac.nodes.hosts.cluster import Cluster, open_cluster
from sdr_otac.nodes.hosts.radios import START_S
from sdr_otac.nodes.hosts.serving import require_hosts
from sdr_otac.radios.spec import RadioSpec
from sdr_otac.support import plugins
from sdr_otac.support.errors import OtacError
from sdr_otac.support.plugins.members import members_of


def mute_radios(
    bench: BenchSettings, *, only: Collection[str] | None = None, scheduler: str | None = None
) -> list[Finding]:
    """Silence every radio, or those named in `only`.

    Args:
        scheduler: The address of a Dask scheduler. Each radio is then muted by the worker that its
            `host` names.

    Returns:
        A finding for each radio, in the bench file's order.
    """
    specs = subset(bench, only).radios
    if scheduler is not None:
        require_hosts(bench)
        with open_cluster(scheduler) as cluster:
            jobs = {spec.name: partial(_mute_on_its_host, cluster, bench, spec) for spec in specs}
            return list(_all_at_once(jobs, bench.timeout_s + START_S).values())
    site = make_site(bench)
    findings = {}
    mutings = {}
    with site.resources:
        for spec in specs:
            try:
                radio = plugins.load("radios", spec.driver)(spec, site)
                mutings[spec.name] = members_of(radio).mute
            except OtacError as error:
                findings[spec.name] = Finding("problem", spec.name, str(error))
        findings |= _all_at_once(mutings, bench.timeout_s)
    if only:  # whoever names a radio is taken to be on its host
        return [findings[spec.name] for spec in specs]
    return [_from_here(findings[spec.name], spec, bench) for spec in specs]


def _all_at_once(
    jobs: Mapping[str, Callable[[], Finding | None]], timeout_s: float
) -> dict[str, Finding]:
    futures = {name: threads.start(name, job) for name, job in jobs.items()}
    findings = {}
    wait(futures.values(), timeout_s)
    for name, future in futures.items():
        try:
            findings[name] = threads.result(future, name, 0) or Finding("ok", name, "Muted.")
        except OtacError as error:
            findings[name] = Finding("problem", name, str(error))
    return findings


def _from_here(finding: Finding, spec: RadioSpec, bench: BenchSettings) -> Finding:
    """The finding for a radio that may be on another host.

    From here, its address may lead to another radio or to none.
    """
    if spec.host is None or not spec.address:
        return finding
    remedy = (
        f"Give --scheduler, or run `sdr-otac mute --radio {spec.name}` on its host {spec.host!r}."
    )
    if finding.level != "ok":
        return Finding("problem", spec.name, f"{finding.text} {remedy}")
    devices = [(other.driver, other.address) for other in bench.radios]
    if devices.count((spec.driver, spec.address)) > 1:
        muted = (
            f"A radio at {spec.address} is muted, but other hosts have a radio at that address too."
        )
        return Finding("problem", spec.name, f"{muted} {remedy}")
    return finding


def _mute_on_its_host(cluster: Cluster, bench: BenchSettings, spec: RadioSpec) -> Finding:
    remote = cluster.start(cluster.host_of(spec), f"radio {spec.name!r}")
    (finding,) = remote.call(partial(mute_radios, only=[spec.name]), bench)
    return finding
