"""A third party's driver, of the interface alone. Its address is a file, to which it adds what it
is told.

A file beside that one makes it misbehave: with `.away` it cannot be reached, with `.crash` it kills
its process, and with `.slow` it waits in `open` for as long as that file is there.
"""

import os
import signal
import time
from pathlib import Path

from sdr_otac.radios.base import Capabilities, Radio, Tuning
from sdr_otac.support.errors import RadioError


class Lamp(Radio):
    capabilities = Capabilities(True, False, True, (-80, 0), (0, 70))
    tuning = Tuning(915e6, 1e6, 0, 30)

    def __init__(self, spec, site):
        super().__init__(spec.name, spec.max_tx_gain_db)
        self._path = Path(spec.address)

    def _note(self, word):
        if self._path.with_suffix(".crash").exists():
            os.kill(os.getpid(), signal.SIGKILL)
        with self._path.open("a") as file:
            away = self._path.with_suffix(".away").exists()
            print("missed" if away else word, file=file)
        if away:
            raise RadioError(f"Radio {self.name!r} is away.")

    def open(self):
        if self._path.with_suffix(".slow").exists():
            self._note("waiting")
        while self._path.with_suffix(".slow").exists():
            time.sleep(0.01)
        self._note("opened")

    def start_cyclic(self, samples):
        self._note("on")

    def silence(self):
        self._note("off")

    def close(self):
        pass

    def _apply_gains(self, tx_gain_db, rx_gain_db):
        pass

    def set_carrier_trim(self, error_ppm):
        pass

    def capture(self, count):
        raise RadioError("A lamp does not listen.")
