"""One radio of a bench, and the thread that works it."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import TypeVar

from sdr_otac.radios.base import Radio
from sdr_otac.radios.device import TurnedDownError
from sdr_otac.support.plugins.members import members_of

Value = TypeVar("Value")

#: The pause between tries at muting a dropped radio that may still be sending.
_MUTE_RETRY_S = 0.5


class RadioWorker:
    """A radio and, if its calls block, the one thread that makes them, so that no two ever overlap.

    Attributes:
        reopenings: How often it has been reopened. Each time its clock starts anew.
        returned_in: The pool's round in which it last came back.
        failure: Why it is offline.
        revival: The try at reopening it that is under way.
        pause, retry_at: The wait before the next try, and its time: in seconds, or in rounds for a
            radio in virtual time.
    """

    def __init__(self, radio: Radio) -> None:
        self.radio = radio
        self.capabilities = radio.capabilities
        self.online = True
        self.reopenings = 0
        self.returned_in = 0
        self.failure = ""
        self.revival: Future[None] | None = None
        self.pause = 0.0
        self.retry_at = 0.0
        self._may_be_sending = False
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        if self.capabilities.blocking:
            threading.Thread(target=self._serve, name=f"radio-{radio.name}", daemon=True).start()

    @property
    def life(self) -> int:
        """The released name of `reopenings`."""
        return self.reopenings

    def submit(self, job: Callable[[Radio], Value]) -> Future[Value]:
        """Do a job after all earlier ones: in the radio's thread, or at once if it has none."""
        future: Future[Value] = Future()

        def run() -> None:
            try:
                future.set_result(job(self.radio))
            except Exception as error:
                future.set_exception(error)

        if self.capabilities.blocking:
            self._jobs.put(run)
        else:
            run()
        return future

    def dismiss(self) -> None:
        """End the thread once its jobs are done."""
        self._jobs.put(None)

    def retire(self, radio: Radio) -> None:
        """The job that closes a dropped radio.

        It is muted as soon as it answers again, however long the pause before it is reopened: it
        may have kept its last frame, or have started up with its carrier on.
        """
        self._may_be_sending = not radio.host_fed
        radio.close()

    def reopen(self, radio: Radio) -> None:
        radio.open()
        self._may_be_sending = False

    def _serve(self) -> None:
        while True:
            try:
                job = self._jobs.get(timeout=_MUTE_RETRY_S if self._may_be_sending else None)
            except queue.Empty:
                job = self._mute
            if job is None:
                return
            job()

    def _mute(self) -> None:
        with suppress(Exception):  # it is still away, and the tries at reopening it tell why
            with suppress(TurnedDownError):
                members_of(self.radio).mute()
            self._may_be_sending = False
