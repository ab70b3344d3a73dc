"""Which signals unwind the stack, and what becomes of a program's own handlers."""

import faulthandler
import signal
import subprocess
from signal import SIGALRM, SIGUSR1, SIGUSR2

import pytest

from sdr_otac.radios.signals import FATAL_SIGNALS, SignalGuard

STOPS = {signal.SIGSTOP, signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU}
LEFT_TO_THE_GUARDIAN = {
    signal.Signals[f"SIG{name}"]
    for name in ("KILL", "SEGV", "BUS", "FPE", "ILL", "ABRT", "TRAP", "SYS")
}


@pytest.fixture
def defaults():
    """The handlers of a program that has set none. The alarm is left to pytest-timeout."""
    earlier = {
        number: signal.signal(number, signal.SIG_DFL)
        for number in FATAL_SIGNALS
        if number != SIGALRM
    }
    yield list(earlier)
    for number, handler in earlier.items():
        signal.signal(number, handler)


def test_the_fatal_signals_are_those_of_which_a_process_dies(defaults):
    tried = signal.valid_signals() - STOPS - LEFT_TO_THE_GUARDIAN
    deaths = {
        number
        for number in tried
        if subprocess.call(["sh", "-c", f"ulimit -c 0; kill -{number:d} $$"]) < 0
    }
    assert deaths == set(FATAL_SIGNALS)


def test_each_unwinds_and_gets_its_default_back(defaults):
    for number in defaults:
        with pytest.raises(SystemExit) as end, SignalGuard():
            assert callable(signal.getsignal(number))
            signal.raise_signal(number)
        assert (end.value.code, signal.getsignal(number)) == (128 + number, signal.SIG_DFL)


def test_held_signals_all_arrive_when_the_last_holder_is_left(defaults):
    seen = []
    signal.signal(SIGUSR2, lambda number, _: seen.append(number))
    with pytest.raises(SystemExit), SignalGuard() as outer:
        outer.holding = True
        with SignalGuard():
            signal.raise_signal(signal.SIGQUIT)
            signal.raise_signal(SIGUSR2)
        seen.append("closed")
    assert seen == ["closed", SIGUSR2]


def test_guards_may_be_left_in_any_order(defaults):
    first = SignalGuard().__enter__()
    second = SignalGuard().__enter__()
    first.__exit__()
    assert callable(signal.getsignal(SIGUSR1))
    second.__exit__()
    assert signal.getsignal(SIGUSR1) == signal.SIG_DFL


def test_an_ignored_signal_and_a_handler_from_c_are_left_alone(defaults, tmp_path):
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with (tmp_path / "stack").open("w") as file:
        faulthandler.register(SIGUSR1, file)
        try:
            with SignalGuard():
                signal.raise_signal(signal.SIGHUP)
                signal.raise_signal(SIGUSR1)
        finally:
            faulthandler.unregister(SIGUSR1)
    assert "test_signals.py" in (tmp_path / "stack").read_text()
