"""The notices of many runs and points: the gravest shows, and none is hidden."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import sdr_otac as otac
from sdr_otac.cli.main import build_app
from sdr_otac.support.notices import (
    Notice,
    Severity,
    add_notices,
    gravest,
    notice_lines,
    notices_of,
)
from tests.bench_medium.rigs import make_bench, rigging
from tests.experiments.test_resuming import Pull

pytestmark = pytest.mark.usefixtures("no_figures")

DEAF = {"iterations": 200, "channel.snr_db": -200}


@pytest.mark.parametrize("failing", [(0.2, 0.9), (0.9, 0.2)])
def test_the_run_that_lost_most_is_the_one_that_the_summary_tells_of(failing):
    rounds = 40
    done = [0]

    def capture(real, count):
        run_index, round_index = divmod(done[0], rounds)
        captured = real(count)
        if round_index >= (1 - failing[run_index]) * rounds:
            captured.samples[:] = 0
        return captured

    def progress(rounds_done, total):
        done[0] = rounds_done

    keys = {"iterations": rounds, "runs": 2}
    with rigging(hooks={radio: {"capture": capture} for radio in range(3)}):
        result = otac.run("solve", overrides=keys, bench=make_bench(), progress=progress)
    shares = [each.size for each in notices_of(result.summary) if " lost" in each]
    lost = result.metrics["lost_rounds"][:, -1]
    assert lost.max() > 2 * lost.min() > 0
    assert len(shares) == 1
    assert shares[0] > 0.7


def grumbler(sentences):
    sentences = iter(sentences)

    class Grumbler(Pull):
        def warnings(self):
            return [next(sentences)]

    return Grumbler


def test_a_few_sentences_of_a_user_are_all_kept_and_a_hundred_become_one():
    sentences = [f"Sensor-2 drifted by {run - 7.5} m in 1,000 s." for run in range(100)]
    few = otac.run({"iterations": 1, "runs": 3}, problem=grumbler(sentences))
    assert few.summary["warnings"] == sentences[:3]
    many = otac.run({"iterations": 1, "runs": 100}, problem=grumbler(sentences[::-1]))
    (warning,) = many.summary["warnings"]
    assert warning.startswith("Sensor-2 drifted by [-7.5 to 91.5] m in 1,000 s.")


def test_a_pictures_names_are_shown_or_warned_of():
    class Drawn(Pull):
        def picture(self, states):
            names = {"row_names": ["a", "b"], "column_names": np.array(["x", "y"])}
            return {"images": states[None], "titles": ["States"], **names}

    result = otac.run({"iterations": 1, "agents": 3, "scheme": "cen"}, problem=Drawn)
    assert result.images["column_names"] == ["x", "y"]
    assert "row_names" not in result.images
    assert result.summary["warnings"] == [
        "The picture's row_names are not shown: it needs a list of 3, not 2."
    ]


def test_ranges_widen_when_more_sentences_come():
    folded = gravest(f"Lost {count}." for count in (5, 6, 7, 8))
    (wider,) = gravest([*folded, "Lost 1,200.", "Lost 1e-3.", "Lost 9."])
    assert wider.startswith("Lost [1e-3 to 1,200].")


def test_a_summary_keeps_every_field_through_json():
    summary = {"warnings": ["From a release."], "nothing_heard": "Only noise."}
    add_notices(
        summary, [Notice("Aside.", "aside", Severity.NOTE), Notice("Far.", "far", size=1e999)]
    )
    add_notices(summary, [Notice("Near.", "far", size=1)])
    read = json.loads(json.dumps(summary, allow_nan=False))
    assert read["warnings"] == ["From a release.", "Far."]
    assert notice_lines({"run": read}) == [
        "Failure: Only noise.",
        "Warning: From a release.",
        "Warning: Far.",
        "Note: Aside.",
    ]


def test_a_hundred_points_print_one_line_with_the_gravest():
    summaries = {f"p{point}": {} for point in range(101)}
    for point in range(100):
        add_notices(summaries[f"p{point}"], [Notice(f"Lost {point} %.", "lost", size=point)])
    (line,) = notice_lines(summaries)
    assert line == "Warning (p99; p98; p97; p96; p95; p94; and 94 more), as at p99: Lost 99 %."


def test_nothing_heard_is_a_key_a_failure_and_an_error_that_has_the_warnings(tmp_path):
    with pytest.raises(otac.RunError, match=r"(?s)^Nothing was heard.*Warning: ncota.radius"):
        otac.run("solve", overrides=DEAF | {"ncota.radius": 0.1}, out=tmp_path)
    summary = otac.load_run(tmp_path).summary
    failures = [each["text"] for each in summary["notices"] if each["severity"] == "failure"]
    assert failures == [summary["nothing_heard"]]
    assert summary["nothing_heard"] not in summary["warnings"]


def test_a_study_shows_its_failed_point(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text(
        'experiment = "solve"\nset.iterations = 200\nset.ncota.radius = 0.1\n'
        "grid.channel.snr_db = [10, -200]\n"
    )
    words = ["study", str(path), "--workers", "1", "--out", str(tmp_path / "out")]
    done = CliRunner().invoke(build_app(), words, catch_exceptions=False)
    assert done.exit_code == 0
    assert done.output.count("(failed)") == done.output.count("-200 (failed)") == 1
    assert done.output.count("ncota.radius") == 1
    failure = done.output.index("Failure (channel.snr_db = -200): Nothing was heard")
    assert failure < done.output.index("Warning")
