"""A radio's process: its calls, and its end whichever way its client is lost."""

import os
import signal
import subprocess
import sys
import time

import pytest

from sdr_otac.nodes.hosts import clocks, folders, supervisor
from sdr_otac.nodes.hosts.cluster import Host, HostError, open_cluster
from sdr_otac.support.errors import InputError, RunError
from tests.nodes.hosts import jobs
from tests.nodes.hosts.clusters import FarHost, VirtualTime, has_ended
from tests.support import ROOT, wait_for

CLIENT = """
import sys
from sdr_otac.nodes.hosts.cluster import Cluster, Host
from tests.nodes.hosts import jobs
remote = Cluster().start(Host(), "radio")
remote.call(jobs.hold, sys.argv[1])
print(remote.call(__import__("os").getpid), flush=True)
input()
"""


def test_calls_news_warnings_and_errors_come_back_and_the_end_unwinds(tmp_path, caplog):
    with open_cluster(None) as cluster:
        remote = cluster.start(Host(), "radio 'a'", {"GREETING": "hello"})
        remote.call(jobs.hold, tmp_path / "sending")
        assert remote.call(os.getenv, "GREETING") == "hello"
        call = remote.submit(jobs.talk)
        wait_for(lambda: remote.news.get("stage") == "waiting")
        remote.tell(21)
        assert remote.result(call) == 42
        with pytest.raises(InputError, match=r"^That is wrong\.$"):
            remote.call(jobs.refuse)
        with pytest.raises(RunError, match="ZeroDivisionError"):
            remote.call(divmod, 1, 0)
        with pytest.raises(HostError, match="no answer"):
            remote.result(remote.submit(time.sleep, 600), 0.01)
        assert (tmp_path / "sending").exists()
    assert not (tmp_path / "sending").exists() and remote.news["status"] == 128 + signal.SIGTERM
    assert "radio 'a': It is hot." in caplog.messages


def test_a_missed_request_to_end_is_repeated_but_never_cuts_the_unwinding_short(tmp_path):
    with open_cluster(None) as cluster:
        remote = cluster.start(Host(), "radio 'a'")
        remote.submit(jobs.resist, tmp_path / "silenced")
        wait_for(lambda: remote.news.get("stage") == "deaf")
    assert (tmp_path / "silenced").exists() and remote.news["status"] == 128 + signal.SIGTERM


def test_a_crash_fails_the_call_and_all_later_ones():
    with open_cluster(None) as cluster:
        remote = cluster.start(Host(), "radio 'a'")
        for _ in range(2):
            with pytest.raises(
                HostError, match="radio 'a' on this computer was killed by signal 9"
            ):
                remote.call(signal.raise_signal, signal.SIGKILL)


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGSTOP])
def test_it_ends_in_order_when_its_client_is_killed_or_frozen(tmp_path, number):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-c", CLIENT, tmp_path / "sending"], cwd=ROOT, **pipes
    ) as client:
        try:
            pid = int(client.stdout.readline())
            assert (tmp_path / "sending").exists()
            client.send_signal(number)
            wait_for(lambda: has_ended(pid))
            assert not (tmp_path / "sending").exists()
        finally:
            client.kill()


def test_the_true_offset_lies_within_what_is_measured_however_uneven_the_path(monkeypatch):
    clock = VirtualTime(monkeypatch)
    ahead_s = {"fast": 7.0, "right": 0.0, "slow": -2.0}
    hosts = [FarHost(name, each, clock) for name, each in ahead_s.items()]
    offsets = [clocks.measure_offset(host) for host in hosts]
    assert all(abs(each.ahead_s - each.host.ahead_s) <= each.within_s + 1e-6 for each in offsets)
    spread = clocks.spread_of(offsets)
    assert (spread.ahead.name, spread.behind.name) == ("fast", "slow")
    assert (spread.least_s, spread.most_s) == pytest.approx((9 - 0.004, 9 + 0.004))
    assert clocks.spread_of(offsets[:1]) is None


def test_a_folder_is_fetched_in_pieces_and_a_broken_copy_replaces_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "_PIECE_BYTES", 100)
    files = {"a": os.urandom(250), "runs/b": b"", "runs/c": os.urandom(200)}
    here = tmp_path / "here"
    folders.unpack(files | {".lock": b""}, tmp_path / "there")
    folders.unpack({"old": b"old"}, here)
    folders.fetch(Host(), str(tmp_path / "nowhere"), here)
    with monkeypatch.context() as patch, pytest.raises(HostError):
        patch.setattr(supervisor, "read_file", lambda *_: (tmp_path / "gone").stat())
        folders.fetch(Host(), str(tmp_path / "there"), here)
    assert folders.pack(here) == {"old": b"old"}
    folders.fetch(Host(), str(tmp_path / "there"), here)
    assert folders.pack(here) == files and sorted(each.name for each in tmp_path.iterdir()) == [
        "here",
        "there",
    ]
    with pytest.raises(RunError, match="outside"):
        folders.unpack({"../escape": b""}, here)
