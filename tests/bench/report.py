"""The folder that `pytest tests/bench --bench FILE` leaves.

It is written as tests end, so a crash loses little.
"""

import json
from datetime import datetime
from functools import cached_property
from itertools import count

from sdr_otac import __version__
from sdr_otac.support.files.writing import create_text, replace_text

FORMAT_VERSION = 1


class Report:
    """A pytest plug-in."""

    def __init__(self, bench, parent):
        self.bench = bench
        self._parent = parent
        self._tests = {}

    @cached_property
    def folder(self):
        name = f"bench-report-{datetime.now():%Y%m%d-%H%M%S}"
        choices = (self._parent / (f"{name}-{number}" if number else name) for number in count())
        folder = next(choice for choice in choices if not choice.exists())
        create_text(folder / "bench.toml", self.bench.to_toml())
        return folder

    def pytest_runtest_logstart(self, nodeid):
        self._tests[nodeid] = {
            "name": nodeid.rpartition("::")[2],
            "outcome": "unfinished",
            "seconds": 0,
            "details": "",
        }
        self._write()

    def pytest_runtest_logreport(self, report):
        test = self._tests[report.nodeid]
        test["seconds"] = round(test["seconds"] + report.duration, 2)
        if test["outcome"] != "failed" and (report.when == "call" or not report.passed):
            test["outcome"] = report.outcome
        printed = [text for title, text in report.sections if title.endswith(report.when)]
        test["details"] += "".join(f"{text}\n" for text in (report.longreprtext, *printed) if text)
        self._write()

    def pytest_terminal_summary(self, terminalreporter):
        if self._tests:
            terminalreporter.write_line(
                f"The report is in {self.folder}. Please send it to us, pass or fail."
            )

    def _write(self):
        tests = list(self._tests.values())
        facts = {"format_version": FORMAT_VERSION, "version": __version__, "tests": tests}
        replace_text(self.folder / "report.json", json.dumps(facts, indent=2) + "\n")
        lines = [
            f"{test['outcome']:<10} {test['seconds']:7.1f} s  {test['name']}" for test in tests
        ]
        details = [f"\n== {test['name']}\n{test['details']}" for test in tests if test["details"]]
        replace_text(self.folder / "report.txt", "\n".join([*lines, *details]) + "\n")
