"""The manual against the code: its links, names, keys, commands and programs.

The tutorial has a test of its own.
"""

import re
import runpy
import shlex
import subprocess
import sys
import tomllib

import pytest
import typer

import sdr_otac as otac
from sdr_otac.bench.settings import load_bench
from sdr_otac.cli.main import build_app
from sdr_otac.experiments.computing.settings import OpenAirSettings
from sdr_otac.experiments.studies.presets import preset_names
from sdr_otac.experiments.studies.settings import load_study
from sdr_otac.grc.catalogue import shipped
from sdr_otac.radios.spec import RadioSpec
from sdr_otac.support import plugins
from sdr_otac.support.files.settings import flatten
from sim_backend.air.settings import AirSettings
from tests.manual import PAGES, blocks, command_lines
from tests.support import ROOT

COMMANDS = typer.main.get_command(build_app()).commands
TEXT = "\n".join(page.read_text() for page in PAGES)
HELP_OF_ALL = """
import contextlib, runpy, sys

for script in sys.argv[1:]:
    sys.argv = [script, "--help"]
    with contextlib.suppress(SystemExit):
        runpy.run_path(script, run_name="__main__")
"""


def examples(language):
    """The blocks in that language, but for those of the tutorial."""
    return [
        pytest.param(block.text, id=f"{page.stem}: {block.heading}")
        for page in PAGES
        for block in blocks(page)
        if block.language == language and page.stem != "tutorial"
    ]


def named_on(*pages):
    text = " ".join((ROOT / "docs" / f"{page}.md").read_text() for page in pages)
    return set(re.findall(r'`"?([\w.-]+)"?`', text))


def test_links_lead_somewhere():
    for page in [*PAGES, ROOT / "benchmarks/README.md", *ROOT.glob("sim_backend/**/*.md")]:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name} links to {target}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", path.read_text().lower())
                anchors = [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
                assert anchor in anchors, page.name


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES if f"{page.name})" not in readme] == ["README.md"]


def test_the_index_of_the_benchmarks_lists_every_script():
    listed = re.findall(r"`(\w+\.py)`", (ROOT / "benchmarks/README.md").read_text())
    assert set(listed) == {path.name for path in ROOT.glob("benchmarks/*/*.py")}


def test_every_benchmark_imports_and_gives_its_help():
    """They share a process of their own, since some load libraries that cannot be unloaded."""
    scripts = [path for path in ROOT.glob("benchmarks/*/*.py") if "__main__" in path.read_text()]
    words = [sys.executable, "-c", HELP_OF_ALL, *scripts]
    printed = subprocess.check_output(words, cwd=ROOT, text=True)
    assert re.findall(r"(?m)^usage: (\S+)", printed) == [path.name for path in scripts]


def test_files_that_the_manual_and_the_code_point_to_exist():
    code = [
        path
        for name in ("sdr_otac", "sim_backend", "calibration")
        for path in (ROOT / name).rglob("*.*")
    ]
    text = " ".join(path.read_text() for path in code if path.suffix in (".py", ".toml", ".yml"))
    paths = re.findall(r"\bdocs/[\w-]+\.md", text)
    paths += re.findall(
        r"\b(?:benchmarks|examples|scripts|sdr_otac|sim_backend|tests)/[\w/.-]*\w", TEXT
    )
    assert {path for path in paths if not (ROOT / path).exists()} == set()


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in otac.__all__ if not (getattr(otac, name) and f"`{name}" in page)] == []


def test_every_flag_preset_and_flowgraph_is_documented():
    flags = {
        flag
        for command in COMMANDS.values()
        for each in command.params
        for flag in each.opts
        if "--" in flag
    }
    assert {flag for flag in flags if not re.search(rf"{flag}(?![\w-])", TEXT)} == set()
    groups = ("schemes", "problems", "experiments", "waveforms", "radios", "benches")
    names = {
        *preset_names(),
        *shipped(),
        *(name for group in groups for name in plugins.installed(group)),
    }
    assert names - named_on(*(page.stem for page in ROOT.glob("docs/*.md"))) == set()


def test_every_key_is_documented():
    choices = [
        {key: name}
        for key in ("problem", "scheme", "aggregator")
        for name in plugins.installed(f"{key}s")
    ]
    keys = {key for choice in choices for key in flatten(otac.load_experiment(choice).model_dump())}
    keys |= flatten(OpenAirSettings().model_dump()).keys()
    pages = ("files", "channel", "data", "method", "compute", "aggregators", "fedavg")
    assert keys - named_on(*pages) == set()

    tables = (
        load_bench("sim-clean").model_dump(exclude={"radios", "air"}),
        AirSettings().model_dump(),
    )
    keys = {key for table in tables for key in flatten(table)} | RadioSpec.model_fields.keys()
    named = named_on("benches", "waveforms", "simulated-radios")
    assert {key for key in keys if not {key, key.split(".")[-1]} & named} == set()


def test_every_command_parses():
    lines = [
        line
        for page in PAGES
        for block in blocks(page)
        if block.language == "sh"
        for line in command_lines(block.text)
    ]
    calls = [
        found[1]
        for line in lines
        if (found := re.search(r"\bsdr-otac (.*?)(?: < /dev/null)?(?: &)?$", line))
    ]
    assert len(calls) > 40
    for call in calls:
        name, *words = shlex.split(call, comments=True)
        COMMANDS[name].make_context(name, words)


@pytest.mark.parametrize("text", examples("toml"))
def test_settings_files_are_accepted(text):
    tables = tomllib.loads(text)
    assert load_study(tables).points() if "grid" in tables else otac.load_experiment(tables)


@pytest.mark.parametrize("text", examples("python"))
def test_programs_run(text, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    program = tmp_path / "program.py"
    program.write_text(text)
    if "gnuradio" in text or "Emulator" in text:  # their libraries cannot be unloaded
        subprocess.run([sys.executable, program], check=True)
    else:
        runpy.run_path(str(program), run_name="__main__")
        assert capsys.readouterr().out
