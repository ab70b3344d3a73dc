"""Opening the radios of a bench, and leaving every one of them silent."""

import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from sdr_otac import plugins
from sdr_otac.bench.settings import BenchSettings
from sdr_otac.radios.base import Radio
from sdr_otac.radios.signals import SignalGuard
from sdr_otac.radios.spec import Site
from sdr_otac.streams import Streams

_log = logging.getLogger(__name__)


def make_site(bench: BenchSettings, streams: Streams | None = None) -> Site:
    """What the drivers of `bench` share. Close its `resources` after the radios."""
    return Site(bench.frequency_hz, bench.rate_hz, bench.radios, bench.sync, dict(bench.air), streams or Streams(0))


def make_radios(bench: BenchSettings, site: Site) -> list[Radio]:
    """The radios in the bench file's order, not yet open."""
    return [plugins.load("radios", spec.driver)(spec, site) for spec in bench.radios]


@contextmanager
def open_radios(bench: BenchSettings, streams: Streams | None = None) -> Iterator[list[Radio]]:
    """The open radios, in the bench file's order. With `sync = "shared"`, the timed ones have the same time.

    On any exit, SIGTERM included, all are silenced and then closed in reverse. A signal during that waits for the end.
    """
    site = make_site(bench, streams)
    touched: list[Radio] = []
    blocking: dict[str, bool] = {}
    with SignalGuard() as guard:
        try:
            radios = make_radios(bench, site)
            for radio in radios:
                touched.append(radio)
                radio.open()
                blocking[radio.name] = radio.capabilities.blocking
            timed = [radio for radio in radios if radio.capabilities.timed]
            if bench.sync == "shared" and timed:
                timed[0].share_time(timed[1:])
            yield radios
        finally:
            guard.holding = True
            with site.resources:
                _shut_down(touched[::-1], blocking, bench.timeout_s)


def _shut_down(radios: Sequence[Radio], blocking: dict[str, bool], timeout_s: float) -> None:
    """Silence all at once, so that a dead radio does not keep the others on the air, then close one by one."""

    def start(radio: Radio, step: Callable[[], None]) -> list[threading.Thread]:
        def attempt() -> None:
            try:
                step()
            except Exception as error:
                _log.warning("Radio %r may still be sending (%s). Run `sdr-otac mute`.", radio.name, error)

        if not blocking.get(radio.name, True):
            attempt()
            return []
        thread = threading.Thread(target=attempt, name=radio.name, daemon=True)
        thread.start()
        return [thread]

    def wait(threads: list[threading.Thread]) -> None:
        deadline = time.monotonic() + timeout_s
        for thread in threads:
            thread.join(max(0.0, deadline - time.monotonic()))
            if thread.is_alive():
                _log.warning("Radio %r does not answer and may still be sending. Switch it off.", thread.name)

    opened = [radio for radio in radios if radio.name in blocking]
    silencing = [thread for radio in opened for thread in start(radio, radio.silence)]
    wait(silencing)
    hung = {thread.name for thread in silencing if thread.is_alive()}
    for radio in radios:
        if radio.name not in hung:  # closing under a call that is still running can crash a vendor's library
            wait(start(radio, radio.close))
