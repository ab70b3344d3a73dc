"""`sdr-otac grc`, and the files that it gives Companion."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from contextlib import ExitStack

import pytest
from typer.testing import CliRunner

from sdr_otac.cli.grc import grc
from sdr_otac.cli.main import build_app
from sdr_otac.grc import catalogue, running, tools
from sdr_otac.support.errors import InputError
from tests.grc.runtime import PATIENCE_S, otac, until
from tests.support import COMMAND, ROOT, cli, library

yaml = library("yaml")
NAMES = sorted(path.stem for path in (ROOT / "flowgraphs").glob("*.grc"))
HEADLESS = {
    key: value for key, value in os.environ.items() if key not in ("DISPLAY", "WAYLAND_DISPLAY")
}


def read(name):
    return yaml.safe_load(catalogue.locate(name).read_text())


def blocks_of(name):
    return {block["name"]: block for block in read(name)["blocks"]}


def small(path, blocks=(), connections=()):
    """A flowgraph of stock blocks that ends by itself."""
    states = {"state": "enabled"}
    chain = [
        ("source", "blocks_null_source", {}),
        ("head", "blocks_head", {}),
        ("sink", "blocks_null_sink", {}),
    ]
    options = {"id": "small", "generate_options": "no_gui", "run_options": "run"}
    table = {
        "options": {"parameters": options, "states": states},
        "blocks": [
            {"name": name, "id": id, "parameters": keys, "states": states}
            for name, id, keys in [*chain, *blocks]
        ],
        "connections": [["source", "0", "head", "0"], ["head", "0", "sink", "0"], *connections],
        "metadata": {"file_format": 1},
    }
    path.write_text(yaml.safe_dump(table))
    return path


def test_the_list_gives_each_flowgraph_its_title(capsys):
    grc()
    rows = [line.split(None, 1) for line in capsys.readouterr().out.splitlines()]
    assert (
        rows == [[name, read(name)["options"]["parameters"]["title"]] for name in NAMES]
        and len(NAMES) == 11
    )


def test_every_block_has_help_and_is_used_by_a_flowgraph():
    definitions = [
        yaml.safe_load(path.read_text()) for path in catalogue.DEFINITIONS.glob("*.block.yml")
    ]
    used = {block["id"] for name in NAMES for block in blocks_of(name).values()}
    made = {re.search(r"otac\.(\w+)\(", str(each["templates"]))[1] for each in definitions}
    assert made == set(otac.__all__) - {"soapy_driver", "uhd_address"}
    for each in definitions:
        assert (
            each["id"] in used and each["category"] == "[OTAC]" and len(each["documentation"]) > 100
        )


@pytest.mark.parametrize("name", [name for name in NAMES if name.endswith(("sender", "listener"))])
def test_no_radio_flowgraph_has_an_address_or_hands_an_unchecked_one_to_gnu_radio(name):
    blocks = blocks_of(name)
    assert blocks["address"]["parameters"]["value"] == '""'
    users = {block["id"] for block in blocks.values() if "address" in block["parameters"].values()}
    assert users in ({"variable_otac_radio"}, {"otac_burst_sink"})
    for driver in ("pluto", "soapy"):
        with pytest.raises(InputError, match="there is no default"):
            otac.prepared_radio(driver, "", 915e6, 1e6)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["consensos"], "Did you mean 'consensus'"),
        (["pyproject.toml", "--check"], "end in .grc"),
        (["--run"], "Name the flowgraph"),
        (["consensus", "--run", "--check"], "not both"),
        (["consensus", "--set", "rounds=3"], "go with --run"),
        (["consensus", "--run", "--seconds", "nan"], "--seconds must be"),
        (["consensus"], "needs a display"),
    ],
)
def test_bad_arguments(words, cause, monkeypatch):
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(tools, "has_display", lambda: False)
    with pytest.raises(InputError, match=cause):
        CliRunner().invoke(build_app(), ["grc", *words], catch_exceptions=False)


def test_a_radio_flowgraph_that_is_run_without_an_address_asks_for_one(grc_run):
    done = subprocess.run(
        grc_run("pluto_sender"), capture_output=True, text=True, timeout=PATIENCE_S
    )
    assert done.returncode == 2 and "--set address=ADDRESS" in done.stderr


@pytest.mark.parametrize(
    ("blocks", "connections", "cause"),
    [
        ([("lost", "no_such_block", {})], [], "no_such_block"),
        ([], [["head", "7", "sink", "0"]], "head"),
        (
            [
                ("tail", "import", {"imports": "import os"}),
                ("code", "snippet", {"code": "return ("}),
            ],
            [],
            "SyntaxError",
        ),
        ([("link", "variable_otac_link", {"experiment": "solv"})], [], "Did you mean 'solve'"),
    ],
)
def test_check_fails_on_any_fault_and_names_it(tmp_path, blocks, connections, cause):
    with pytest.raises(InputError, match=cause):
        grc(str(small(tmp_path / "bad.grc", blocks, connections)), check=True)
    assert [path.name for path in tmp_path.iterdir()] == ["bad.grc"]


@pytest.mark.parametrize("content", [b"", b"blocks: 5", b"blocks: ["])
def test_a_file_that_is_no_flowgraph_is_refused(tmp_path, content):
    (tmp_path / "bad.grc").write_bytes(content)
    with pytest.raises(InputError, match=r"bad\.grc is (not|empty)"):
        tools.check_flowgraphs([tmp_path / "bad.grc"])


def test_parameters_are_set_by_name():
    parser = running.ArgumentParser()
    parser.add_argument("--tx-gain-db", type=float, default=0.0)
    assert running._options(parser, ["tx_gain_db = -3"]).tx_gain_db == -3
    for word, cause in (
        ("tx_gain=1", "Did you mean 'tx_gain_db'"),
        ("tx_gain_db=x", "invalid float"),
        ("1", "KEY=VALUE"),
    ):
        with pytest.raises(InputError, match=cause):
            running._options(parser, [word])


def test_run_stops_a_users_flowgraph_after_its_seconds(tmp_path):
    path = small(
        tmp_path / "it's $(mine).grc",
        [("drain", "blocks_null_sink", {})],
        [["source", "0", "drain", "0"]],
    )
    cli("grc", path, "--run", "--seconds", 0.2)
    assert list(tmp_path.iterdir()) == [path]


def test_run_fails_when_a_block_does(tmp_path):
    link = ("link", "variable_otac_link", {})
    decoder = ("decoder", "otac_decoder", {})
    path = small(tmp_path / "untagged.grc", [link, decoder], [["source", "0", "decoder", "0"]])
    assert "no packet_len tag" in cli("grc", path, "--run", status=1).stderr


def test_companion_gets_a_copy_that_is_never_overwritten(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    copy = catalogue.working_copy("consensus")
    assert (
        copy == tmp_path / "consensus.grc"
        and copy.read_text() == catalogue.locate("consensus").read_text()
    )
    copy.write_text("edited")
    assert catalogue.working_copy("consensus").read_text() == "edited"
    assert catalogue.working_copy("consensus.grc") == copy
    monkeypatch.chdir(catalogue.DEFINITIONS)
    with pytest.raises(InputError, match="inside the installed package"):
        catalogue.working_copy("consensus")


def test_check_loads_every_flowgraph(programs, monkeypatch, capsys):
    """They are compiled once, for all tests."""
    monkeypatch.setattr(
        tools, "compile_flowgraphs", lambda paths, folder: [programs[path.stem] for path in paths]
    )
    grc(check=True)
    assert capsys.readouterr().out.splitlines() == [f"{name}: ok" for name in NAMES]


def test_run_without_a_display_prints_the_result_and_ends(tmp_path):
    done = cli("grc", "consensus", "--run", "--set", "rounds=20", env=HEADLESS, cwd=tmp_path)
    assert [
        json.loads(line)["rounds"] for line in done.stdout.splitlines() if line.startswith("{")
    ] == [20] * 3
    assert list(tmp_path.iterdir()) == []


def test_an_installed_package_finds_its_own_flowgraphs_and_edits_only_copies(tmp_path):
    """The package is laid out as the wheel's settings say.

    Building a wheel would need the network.
    """
    site = tmp_path / "site"
    work = tmp_path / "work"
    shutil.copytree(
        ROOT / "sdr_otac", site / "sdr_otac", ignore=shutil.ignore_patterns("__pycache__")
    )
    build = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]["build"]
    shutil.copytree(
        ROOT / "flowgraphs", site / build["targets"]["wheel"]["force-include"]["flowgraphs"]
    )
    work.mkdir()
    code = (
        "from sdr_otac.grc.catalogue import *; "
        "print(DEFINITIONS, working_copy(str(locate('consensus'))), *shipped())"
    )
    found = subprocess.check_output(
        [sys.executable, "-c", code], cwd=work, env={"PYTHONPATH": str(site)}, text=True
    )
    assert found.split() == [
        str(site / "sdr_otac/grc/definitions"),
        str(work / "consensus.grc"),
        *NAMES,
    ]


def test_companion_opens_a_flowgraph_with_our_blocks(tmp_path):
    reading, writing = os.pipe()
    screen = subprocess.Popen(
        ["Xvfb", "-nolisten", "tcp", "-displayfd", str(writing)], pass_fds=[writing]
    )
    os.close(writing)
    log = tmp_path / "log"
    with ExitStack() as cleanup:
        cleanup.callback(screen.wait)
        cleanup.callback(screen.terminate)
        display = cleanup.enter_context(os.fdopen(reading)).readline().strip()
        environment = {
            **HEADLESS,
            "DISPLAY": f":{display}",
            "HOME": str(tmp_path),
            "NO_AT_BRIDGE": "1",
        }
        output = {"stdout": cleanup.enter_context(log.open("w")), "stderr": subprocess.STDOUT}
        companion = subprocess.Popen(
            [*COMMAND, "grc", "consensus"], cwd=tmp_path, env=environment, **output
        )
        cleanup.callback(companion.wait)
        cleanup.callback(companion.terminate)
        until(lambda: ">>> Done" in log.read_text() or companion.poll() is not None)
        assert companion.poll() is None, log.read_text()
    assert f'Loading: "{tmp_path / "consensus.grc"}"' in log.read_text()
    assert str(catalogue.DEFINITIONS) in log.read_text() and "Error" not in log.read_text()
