"""Programs in a process of their own: the libraries that they see, and how they leave an emulated
bench.
"""

import os
import signal
import subprocess
from contextlib import contextmanager

from tests.radios.devices.support import CEILING_DB, LOWEST_DB, bench_file, until


def shadowed(folder, **modules):
    """An environment in which importing each module runs the code given for it."""
    for name, code in modules.items():
        (folder / f"{name}.py").write_text(code)
    return {**os.environ, "PYTHONPATH": str(folder)}


def without(folder, *names):
    return shadowed(
        folder, **{name: f'raise ModuleNotFoundError("No module named {name!r}")' for name in names}
    )


@contextmanager
def started(emulator, folder, *command):
    bench_file(emulator, folder)
    with subprocess.Popen(
        command,
        cwd=folder,
        env=os.environ | emulator.environment,
        text=True,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: [
            signal.signal(number, signal.SIG_DFL) for number in (signal.SIGINT, signal.SIGHUP)
        ],
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def signal_in_mid_frame(process, number, sending):
    """Freeze the program while it sends, so that the signal cannot fall between two frames."""

    def frozen():
        assert process.poll() is None, process.stderr.read()
        if not sending():
            return False
        process.send_signal(signal.SIGSTOP)
        os.waitpid(process.pid, os.WUNTRACED)
        if sending():
            return True
        process.send_signal(signal.SIGCONT)
        return False

    until(frozen)
    process.send_signal(number)
    process.send_signal(signal.SIGCONT)
    return process.communicate(timeout=120)[1]


def assert_shut_down(emulator, kinds):
    """A USRP stops with its program in any case, so it is the gain that shows an orderly end."""
    assert not emulator.radiating()
    emulator.advance(1)
    for name, kind in zip(emulator.addresses, kinds, strict=True):
        state = emulator.transmitter(name)
        assert (state.gain_db, state.source, state.is_open) == (LOWEST_DB[kind], "none", False), (
            name
        )
        assert state.highest_gain_db is None or state.highest_gain_db <= CEILING_DB[kind]
