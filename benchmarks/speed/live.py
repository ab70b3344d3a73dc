"""What the live view costs the rounds.

    python benchmarks/speed/live.py [SECONDS]

One run goes on while the view's thread is switched on and off every few seconds, so that both meet
the same load.
"""

import argparse
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

import sdr_otac as otac
from sdr_otac.results.live.status import Status
from sdr_otac.results.live.view import LiveView

_ROUNDS = 200_000
_LOG_EVERY = 20
_SWITCH_S = 2.2


class _DoneError(Exception):
    pass


def gaps_ms(folder: Path, bench: str | None, seconds: float) -> dict[bool, list[float]]:
    """The times from one status to the next, without and with the view."""
    gaps: dict[bool, list[float]] = {False: [], True: []}
    facts = {"problem": "solve", "scheme_label": "otac", "bench": bench}
    logged = range(0, _ROUNDS + 1, _LOG_EVERY)
    view: LiveView | None = None
    began_s = last_s = 0.0

    def tell(status: Status) -> None:
        nonlocal view, began_s, last_s
        if view is not None:
            view.show(status)
        now_s = time.perf_counter()
        if status.round_index <= _LOG_EVERY:
            began_s = now_s
        else:
            gaps[view is not None].append(1e3 * (now_s - last_s))
        if now_s - began_s > seconds:
            raise _DoneError
        if (now_s - began_s) // _SWITCH_S % 2 != (view is not None):
            stack.close()
            view = (
                None
                if view
                else stack.enter_context(LiveView(folder, facts, logged, 1, watch=True))
            )
        last_s = time.perf_counter()

    with suppress(_DoneError), ExitStack() as stack:
        otac.run(
            "solve",
            overrides={"iterations": _ROUNDS, "log_every": _LOG_EVERY},
            bench=bench,
            status=tell,
        )
    return gaps


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("seconds", nargs="?", type=float, default=18.0)
    seconds = parser.parse_args().seconds
    benches = {f"WMAC simulator, {_LOG_EVERY} rounds": None, "`sim-clean`, a round": "sim-clean"}
    print("| Medium | View | Mean, ms | 99.9th percentile, ms |\n|---|---|--:|--:|")
    for name, bench in benches.items():
        with tempfile.TemporaryDirectory() as folder:
            measured = gaps_ms(Path(folder), bench, seconds)
        for shown, gaps in measured.items():
            view = "on" if shown else "off"
            print(f"| {name} | {view} | {np.mean(gaps):.2f} | {np.percentile(gaps, 99.9):.1f} |")


if __name__ == "__main__":
    main()
