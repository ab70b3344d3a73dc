"""The part of `make_fixtures.py` that stores what the manual gives: programs, files and names."""

import inspect
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import typer

import sdr_otac as otac
from sdr_otac.cli.main import build_app
from tests.manual import PAGES, blocks
from tests.support import ROOT, cli

PACKAGES = ("sdr_otac", "sim_backend", "calibration")


def store_programs():
    """They end in .txt, so that no tool reformats them."""
    Path("programs").mkdir()
    for page in PAGES:
        programs = [block.text for block in blocks(page) if block.language == "python"]
        for number, program in enumerate(programs, 1):
            Path(f"programs/{page.stem}-{number}.txt").write_text(program)
    for example in ROOT.glob("examples/*.py"):
        shutil.copy(example, f"programs/{example.stem}.txt")


def store_files():
    Path("tutorial").mkdir()
    for block in blocks(ROOT / "docs/tutorial.md"):
        if block.file_name and block.language != "python":
            Path("tutorial", block.file_name).write_text(block.text)
    shutil.copytree(ROOT / "examples/benches", "benches")
    cli("init", "init")


def parameters(thing):
    try:
        signature = inspect.signature(thing)
    except ValueError:
        return None
    return [[each.name, each.kind.name] for each in signature.parameters.values()]


def store_interface():
    python = {name: parameters(getattr(otac, name)) for name in otac.__all__}
    flags = {}
    for name, command in typer.main.get_command(build_app()).commands.items():
        flags[name] = [flag for each in command.params for flag in each.opts if "--" in flag]
    grc_blocks = {}
    for path in sorted(ROOT.glob("sdr_otac/grc/definitions/*.yml")):
        text = path.read_text()
        name = re.search(r"(?m)^id: (\w+)", text)[1]
        grc_blocks[name] = re.findall(r"(?m)^-\s+id: (\w+)", text)
    interface = {"python": python, "flags": flags, "blocks": grc_blocks}
    Path("json/interface.json").write_text(json.dumps(interface) + "\n")
    documented = subprocess.check_output([sys.executable, ROOT / "tests/released/documented.py"])
    Path("json/documented.json").write_bytes(documented)


def store_modules():
    names = []
    for package in PACKAGES:
        for path in (ROOT / package).rglob("*.py"):
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
            names.append(name.removesuffix(".__init__"))
    Path("modules.txt").write_text("\n".join(sorted(names)) + "\n")


def store_all():
    store_programs()
    store_files()
    store_interface()
    store_modules()
