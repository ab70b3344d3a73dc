"""The part of `make_fixtures.py` that stores runs, studies, recordings and computations."""

from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import sdr_otac as otac
from sdr_otac.experiments import single
from tests.support import ROOT, cli

EXAMPLES = ROOT / "examples"
PLUG_INS = {
    "problem": f"{EXAMPLES}/least_squares.py:LeastSquares",
    "scheme": f"{EXAMPLES}/own_scheme.py:Complement",
}
SMALL_FIELD = {"problem": "field", "agents": 6, "field.features_per_kernel": 4, "channel.snr_db": 0}
SHORT = {"iterations": 200, "log_every": 50, "runs": 2}
#: With at most 64 repeats, the jackknife's groups are all of one size.
SHORTER = {"iterations": 40, "log_every": 10, "runs": 2}
UNEQUAL_LINKS = [[0, 1, 1], [1, 0, 0.5], [1, 0.5, 0]]

#: Where `frame.symbols_per_slot` is given, it makes the scheme's slots divide the round's channel
#: uses. The run then gets exactly what it is charged.
RUNS = {
    "solve-paper": SHORT | {"problem": "solve"},
    "solve-robust": SHORT
    | {"problem": "solve", "protocol": "robust", "dropout.leave_probability": 0.01},
    "average-robust": SHORT | {"problem": "average", "protocol": "robust"},
    "field-robust": SHORT | SMALL_FIELD | {"protocol": "robust", "frame.symbols_per_slot": 43},
    "field-otacs": SHORT | SMALL_FIELD | {"scheme": "otacs", "frame.symbols_per_slot": 17},
    "solve-dbc": SHORT | {"problem": "solve", "scheme": "dbc"},
    "solve-anb": SHORT | {"problem": "solve", "scheme": "anb"},
    "solve-cen": SHORTER | {"problem": "solve", "scheme": "cen"},
    "solve-noc": SHORTER | {"problem": "solve", "scheme": "noc"},
    "average-ncota": SHORTER | {"problem": "average", "scheme": "ncota"},
    "average-fskmv": SHORTER | {"problem": "average", "scheme": "fskmv"},
    "mean-aggregate": SHORTER | {"problem": "mean", "scheme": "aggregate", "protocol": "robust"},
    "mean-with-a-warning": SHORTER
    | {"problem": "mean", "scheme": "aggregate", "protocol": "robust", "agents": 3}
    | {"aggregate.even_out": "off", "channel.gains": UNEQUAL_LINKS},
    "digits": SHORTER | {"problem": "digits", "agents": 3, "frame.symbols_per_slot": 1348},
    "plug-ins": SHORTER | PLUG_INS | {"frame.symbols_per_slot": 170},
}
STUDY = {
    "experiment": "solve",
    "set": SHORT,
    "grid": {
        "channel.snr_db": [0, 10],
        "scheme": ["noc", {"label": "robust", "protocol": "robust"}],
    },
}
BENCH_STUDY = {
    "experiment": "mean",
    "set": {"iterations": 10, "runs": 2},
    "grid": {"bench.tx_offset_db": [-6, 0]},
}
ON_BENCH = {"bench": "sim-impaired", "profile": "profiles/sim-impaired.toml"}
RECORDED = {
    "tones": {"problem": "solve", "iterations": 4},
    "burst": {"problem": "solve", "iterations": 4, "bench.waveform": "burst"},
    "two-frames-a-round": {"problem": "average", "average.dimension": 40, "iterations": 2},
}


def interrupted(function, share, *arguments, **options):
    """Press Ctrl-C when that share of the work is done."""

    def stop(done, total):
        if done >= share * total:
            raise KeyboardInterrupt

    with suppress(KeyboardInterrupt):
        function(*arguments, progress=stop, **options)


def store_json(name, *words):
    Path("json", name).write_text(cli(*words, "--json").stdout)


def store_runs():
    for name, keys in RUNS.items():
        otac.run(keys, out=f"finished/{name}")
        interrupted(otac.run, 0.75, keys, out=f"interrupted/{name}")
    with TemporaryDirectory() as scratch:
        store_json("run.json", "run", "finished/solve-paper", "--out", scratch)


def store_profiles():
    Path("profiles").mkdir()
    for bench in ("sim-impaired", "pluto-emulated", "usrp-emulated", "mixed-emulated"):
        cli("calibrate", bench, "--out", f"profiles/{bench}.toml")


def store_runs_on_a_bench():
    interrupted(otac.run, 0.75, "solve", overrides=SHORT, out="bench-interrupted", **ON_BENCH)
    for name, keys in RECORDED.items():
        otac.run(keys, out=f"recorded/{name}", record=True, **ON_BENCH)
        radio = f"recorded/{name}/recordings/run-000/sim0.sigmf-meta"
        store_json(f"inspect-{name}.json", "inspect", radio)
    store_json("replay.json", "replay", "recorded/tones")


def store_recorded_plug_ins():
    keys = PLUG_INS | {"agents": 5, "iterations": 8, "log_every": 2}
    keys["bench.waveform"] = f"{EXAMPLES}/own_waveform.py:Comb"
    keys["bench.comb.columns"] = 24
    options = {"bench": "sim-clean", "record": True}
    otac.run(keys, out="recorded/plug-ins", **options)
    interrupted(otac.run, 0.5, keys, out="recording-interrupted", **options)


def store_studies():
    otac.study(STUDY, out="study-finished", workers=1)
    interrupted(otac.study, 0.6, STUDY, out="study-interrupted", workers=1)
    otac.study(BENCH_STUDY, out="bench-study-finished", **ON_BENCH)
    interrupted(otac.study, 0.6, BENCH_STUDY, out="bench-study-interrupted", **ON_BENCH)


def store_computation():
    words = ["compute", "tutorial/values.csv", "--function", "sum", "--repeats", 64]
    words += ["--set", "compute.value_range=[-1, 1]"]
    store_json("compute.json", *words, "--out", "computation")


def store_all():
    single.CHECKPOINT_SECONDS = 0  # so that a run saves itself at every chance
    single.CHECKPOINT_SPACING = 0
    store_runs()
    store_profiles()
    store_runs_on_a_bench()
    store_recorded_plug_ins()
    store_studies()
    store_computation()
