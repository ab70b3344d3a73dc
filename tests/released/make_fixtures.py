"""Store one small file of every kind with the installed release: `python make_fixtures.py NEW_FOLDER`.

Run it once for each release, from that release's checkout. The fixtures are never made again.
"""

import inspect
import json
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import typer

import sdr_otac as otac
from sdr_otac.cli.main import build_app
from sdr_otac.experiments import single

CHECKOUT = Path(otac.__file__).parent.parent
SMALL_FIELD = {"problem": "field", "agents": 6, "field.features_per_kernel": 4, "channel.snr_db": 0}
RUNS = {
    "solve-paper": {"problem": "solve"},
    "solve-robust": {"problem": "solve", "protocol": "robust", "dropout.leave_probability": 0.01},
    "average-robust": {"problem": "average", "protocol": "robust"},
    "field-robust": {**SMALL_FIELD, "protocol": "robust"},
    "field-otacs": {**SMALL_FIELD, "scheme": "otacs"},
    "solve-dbc": {"problem": "solve", "scheme": "dbc"},
    "solve-anb": {"problem": "solve", "scheme": "anb"},
}
SHORT = {"iterations": 200, "log_every": 50, "runs": 2}
STUDY = {
    "experiment": "solve",
    "set": SHORT,
    "grid": {"channel.snr_db": [0, 10], "scheme": ["noc", {"label": "robust", "protocol": "robust"}]},
}


def command(*words, keep=None):
    output = subprocess.check_output([sys.executable, "-m", "sdr_otac", *words], text=True)
    if keep:
        Path("json", keep).write_text(output)


def interrupted(function, share, *arguments, **options):
    def stop(done, total):
        if done >= share * total:
            raise KeyboardInterrupt
        time.sleep(0.1)  # so that the next checkpoint is due

    with suppress(KeyboardInterrupt):
        function(*arguments, progress=stop, **options)


def store_runs():
    single.CHECKPOINT_SECONDS = 0
    for name, keys in RUNS.items():
        otac.run(keys | SHORT, out=f"finished/{name}")
        interrupted(otac.run, 0.75, keys | SHORT, out=f"interrupted/{name}")
    otac.study(STUDY, out="study-finished", workers=1)
    interrupted(otac.study, 0.6, STUDY, out="study-interrupted", workers=1)
    command("run", "finished/solve-paper", "--out", "scratch", "--json", keep="run.json")


def store_benches():
    for bench in ("sim-impaired", "pluto-emulated", "usrp-emulated", "mixed-emulated"):
        command("calibrate", bench, "--out", f"profiles/{bench}.toml")
    on_bench = {"bench": "sim-impaired", "profile": "profiles/sim-impaired.toml"}
    for waveform, rounds in (("tones", 6), ("burst", 8)):
        keys = {"iterations": rounds, "bench.waveform": waveform}
        otac.run("solve", overrides=keys, out=f"recorded/{waveform}", record=True, **on_bench)
        radio = f"recorded/{waveform}/recordings/run-000/sim0.sigmf-meta"
        command("inspect", radio, "--json", keep=f"inspect-{waveform}.json")
    command("replay", "recorded/tones", "--json", keep="replay.json")
    interrupted(otac.run, 0.75, "solve", overrides=SHORT, out="bench-interrupted", **on_bench)


def store_interface():
    def parameters(thing):
        with suppress(ValueError):
            return [[each.name, each.kind.name] for each in inspect.signature(thing).parameters.values()]

    commands = typer.main.get_command(build_app()).commands
    blocks = (path.read_text() for path in sorted(CHECKOUT.glob("sdr_otac/grc/definitions/*.yml")))
    interface = {
        "python": {name: parameters(getattr(otac, name)) for name in otac.__all__},
        "flags": {
            name: [flag for each in it.params for flag in each.opts if "--" in flag] for name, it in commands.items()
        },
        "blocks": {re.search(r"(?m)^id: (\w+)", text)[1]: re.findall(r"(?m)^-\s+id: (\w+)", text) for text in blocks},
    }
    Path("json/interface.json").write_text(json.dumps(interface) + "\n")
    for page in sorted(CHECKOUT.glob("docs/*.md")):
        for number, program in enumerate(re.findall(r"(?s)```python\n(.*?)```", page.read_text()), 1):
            Path(f"programs/{page.stem}-{number}.txt").write_text(program)
    for example in CHECKOUT.glob("examples/*.py"):
        shutil.copy(example, f"programs/{example.stem}.txt")
    shutil.copytree(CHECKOUT / "examples/benches", "benches")
    command("init", "init")


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    for folder in ("json", "profiles", "programs"):
        Path(folder).mkdir()
    store_runs()
    store_benches()
    store_interface()
    shutil.rmtree("scratch")
    for pattern in ("*.png", "*.pdf", "*.html", ".lock"):  # large, and never read back
        for path in Path().rglob(pattern):
            path.unlink()
