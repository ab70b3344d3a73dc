"""Opening the radios of a bench, and leaving every one of them silent."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from operator import methodcaller

from sdr_otac.bench.settings import BenchSettings
from sdr_otac.radios.addresses import refuse_distant_twins
from sdr_otac.radios.base import Radio
from sdr_otac.radios.device import TurnedDownError
from sdr_otac.radios.guardian import Guard
from sdr_otac.radios.signals import SignalGuard
from sdr_otac.radios.spec import RadioSpec, Site
from sdr_otac.support import plugins
from sdr_otac.support.errors import InputError
from sdr_otac.support.files.suggest import suggestion
from sdr_otac.support.plugins.members import members_of
from sdr_otac.support.streams import Streams

#: Makes a radio, not yet open.
Driver = Callable[[RadioSpec, Site], Radio]

_log = logging.getLogger(__name__)


def make_site(bench: BenchSettings, streams: Streams | None = None) -> Site:
    """What the drivers of `bench` share. Close its `resources` after the radios."""
    return Site(
        bench.frequency_hz,
        bench.rate_hz,
        bench.radios,
        bench.sync,
        dict(bench.air),
        streams or Streams(0),
    )


def make_radios(bench: BenchSettings, site: Site) -> list[Radio]:
    """The radios in the bench file's order, not yet open."""
    refuse_distant_twins(bench.radios)
    return [plugins.load("radios", spec.driver)(spec, site) for spec in bench.radios]


@contextmanager
def open_radios(
    bench: BenchSettings,
    streams: Streams | None = None,
    *,
    only: Collection[str] | None = None,
    driver: Driver | None = None,
) -> Iterator[list[Radio]]:
    """The open radios, in the bench file's order.

    With `sync = "shared"`, the timed ones have the same time.

    On any exit, a fatal signal included, all are silenced and then closed in reverse. A signal
    during that waits for the end. If the process is killed or stopped, a guardian mutes them. If
    one does not open, all others are muted.

    Args:
        only: The names of the radios to open. No other is touched.
        driver: In place of their own.
    """
    site = make_site(bench, streams)
    with SignalGuard() as signals, site.resources:
        chosen = subset(bench, only)
        if driver is None:
            radios = make_radios(chosen, site)
        else:
            radios = [driver(spec, site) for spec in chosen.radios]
        blocking: dict[str, bool] = {}  # of each radio that is open
        failed = False
        with Guard(radios, site, bench.timeout_s) as guard:
            guard.unsilenced.update(guard.names)
            try:
                for radio in radios:
                    try:
                        radio.open()
                    except Exception:
                        failed = True
                        raise
                    blocking[radio.name] = radio.capabilities.blocking
                timed = [radio for radio in radios if radio.capabilities.timed]
                if bench.sync == "shared" and timed:
                    timed[0].share_time(timed[1:])
                yield radios
            finally:
                signals.holding = True
                opened = len(blocking)
                touched = radios[: opened + 1]  # with the one that may be half open
                to_mute = []
                if failed:
                    addressed = {spec.name for spec in bench.radios if spec.address}
                    to_mute = [radio for radio in radios[opened + 1 :] if radio.name in addressed]
                guard.unsilenced -= _shut_down(touched[::-1], to_mute, blocking, bench.timeout_s)
                if failed:
                    # The user is told of each radio that was not reached, and the guardian would
                    # do no better: a wrong address stays wrong.
                    guard.unsilenced -= {radio.name for radio in radios[opened:]}


def subset(bench: BenchSettings, names: Collection[str] | None) -> BenchSettings:
    """The bench with just these radios, or with all."""
    if names is None:
        return bench
    indices = sorted({index_of(bench, name) for name in names})
    return bench.model_copy(update={"radios": tuple(bench.radios[index] for index in indices)})


def index_of(bench: BenchSettings, name: str) -> int:
    """The place in the bench file of the radio called `name`."""
    known = [spec.name for spec in bench.radios]
    if name not in known:
        raise InputError(
            f"The bench has no radio {name!r}. It has: {', '.join(known)}.{suggestion(name, known)}"
        )
    return known.index(name)


def _shut_down(
    touched: Sequence[Radio],
    untouched: Sequence[Radio],
    blocking: dict[str, bool],
    timeout_s: float,
) -> set[str]:
    """Silence all at once, so that a dead radio keeps no other on the air. Then close them in turn.

    Args:
        touched: The radios on which `open` was called.
        untouched: Radios that were never opened, and may be sending for an earlier program.
        blocking: That capability of each radio that did open, by its name.

    Returns:
        The names of the radios that are known to be silent.
    """
    silent: set[str] = set()
    closed: set[str] = set()

    def silence(radio: Radio) -> None:
        try:
            radio.silence()
        except Exception:
            # A new connection may reach it, and must not wait for another radio's turn.
            closed.add(radio.name)
            radio.close()
            with suppress(TurnedDownError):
                _mute(radio)
        silent.add(radio.name)

    def start(radio: Radio, step: Callable[[Radio], None]) -> list[threading.Thread]:
        def attempt() -> None:
            try:
                step(radio)
            except Exception as error:
                _log.warning(
                    "Radio %r may still be sending. %s Then run `sdr-otac mute`.", radio.name, error
                )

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
                _log.warning(
                    "Radio %r does not answer and may still be sending. Switch it off.", thread.name
                )

    silencing = []
    for radio in touched:
        if radio.name in blocking:
            silencing += start(radio, silence)
    for radio in untouched:
        silencing += start(radio, _mute)
    wait(silencing)
    hung = {thread.name for thread in silencing if thread.is_alive()}
    for radio in touched:
        # Closing under a call that is still running can crash a vendor's library.
        if radio.name not in hung | closed:
            wait(start(radio, methodcaller("close")))
    return silent - hung


def _mute(radio: Radio) -> None:
    members_of(radio).mute()
