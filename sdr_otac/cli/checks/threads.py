"""A vendor's library may hang, so its work goes to a thread that can be left behind."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from sdr_otac.support.errors import RadioError

Value = TypeVar("Value")


def start(name: str, job: Callable[[], Value]) -> Future[Value]:
    """Begin a job of the radio called `name`."""
    future: Future[Value] = Future()

    def run() -> None:
        try:
            future.set_result(job())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, name=name, daemon=True).start()
    return future


def result(future: Future[Value], name: str, timeout_s: float) -> Value:
    """What a job gave. If it is not done in time, it is left behind with a `RadioError`."""
    if not wait([future], timeout_s).done:
        raise RadioError(
            f"Radio {name!r} gave no answer in time. Replug it, or raise the bench's timeout_s."
        )
    return future.result()
