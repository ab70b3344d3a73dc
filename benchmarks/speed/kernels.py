"""Each Numba kernel against the NumPy formula that it stands in for, on `gulf`.

python benchmarks/speed/kernels.py
"""

import argparse
import copy
import sys
import time
import timeit

import numpy as np
from threadpoolctl import threadpool_limits

import sdr_otac
from sdr_otac.support.compiled import PAIRS, accelerating

CASES = [{}, {"protocol": "robust"}, {"scheme": "otacs"}, {"channel.fidelity": "symbol"}]


def typical_arguments():
    """For each formula, the arguments of its last call in the first of some short runs that calls
    it.
    """
    sdr_otac.run("gulf", overrides={"iterations": 1})  # imports them all
    formulas = {formula.__code__: formula for formula in PAIRS}
    found = {}

    def watch(frame, event, _):
        if event == "call" and (code := frame.f_code) in formulas:
            last[formulas[code]] = [
                frame.f_locals[name] for name in code.co_varnames[: code.co_argcount]
            ]

    for keys in CASES:
        last = {}
        sys.setprofile(watch)
        sdr_otac.run("gulf", overrides={"iterations": 20, **keys})
        sys.setprofile(None)
        found = last | found
    return found


def microseconds(function, arguments):
    arguments = copy.deepcopy(arguments)
    function(*arguments)
    calls = 50
    seconds = timeit.repeat(lambda: function(*arguments), timer=time.process_time, number=calls)
    return 1e6 * min(seconds) / calls


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.parse_args()
    print("| Formula | NumPy, µs | Kernel, µs | Times as fast |\n|---|--:|--:|--:|")
    # Some formulas work in place, again and again.
    with threadpool_limits(1), np.errstate(over="ignore"):
        for formula, arguments in typical_arguments().items():
            plain = microseconds(formula, arguments)
            with accelerating():
                fast = microseconds(PAIRS[formula], arguments)
            name = f"{formula.__module__.rpartition('.')[2]}.{formula.__name__}"
            print(f"| `{name}` | {plain:.1f} | {fast:.1f} | {plain / fast:.1f} |")


if __name__ == "__main__":
    main()
