"""`fashion`, its idx files and its splits."""

import gzip
import pickle
import subprocess
import sys

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.problems import idx, splits
from sdr_otac.problems.fashion import WEIGHTS, Fashion
from sdr_otac.torch import trained_module
from tests.support import library

IMAGES = "train-images-idx3-ubyte"


def idx_bytes(array):
    header = bytes([0, 0, 8, array.ndim]) + np.array(array.shape, ">u4").tobytes()
    return header + array.astype(np.uint8).tobytes()


@pytest.fixture
def folder(tmp_path):
    generator = np.random.default_rng(0)
    for part, count in (("train", 300), ("t10k", 20)):
        images = generator.integers(256, size=(count, 28, 28))
        (tmp_path / f"{part}-images-idx3-ubyte").write_bytes(idx_bytes(images))
        (tmp_path / f"{part}-labels-idx1-ubyte").write_bytes(idx_bytes(np.arange(count) % 10))
    return tmp_path


def run_on(folder, **keys):
    return otac.run("fashion", overrides={"data.path": str(folder), "iterations": 1, **keys})


def test_it_learns_from_debians_files_and_gives_its_network_back(tmp_path):
    torch = library("torch")
    result = otac.run("fashion", overrides={"iterations": 8}, out=tmp_path / "run")
    assert result.summary["data_points"] == 70_000
    assert result.states.shape == (1, 10, WEIGHTS)
    assert result.summary["accuracy"] > 0.5
    assert result.summary["warnings"] == []
    assert sum(path.stat().st_size for path in tmp_path.rglob("*")) < 3 * result.states.nbytes

    images, labels = Fashion.read_data(Fashion.DataSettings()).parts[1]
    guesses = trained_module(result)(torch.from_numpy(images[:1000])).argmax(1).numpy()
    # The standard error of a tenth of the test images is 0.015.
    assert np.mean(guesses == labels[:1000]) == pytest.approx(result.summary["accuracy"], abs=0.05)


def test_an_idx_file_is_read_as_its_format_says(tmp_path):
    (tmp_path / "file").write_bytes(b"\0\0\x08\x02\0\0\0\x02\0\0\0\x03abcde\xff")
    assert idx.read_idx(tmp_path / "file", axes=2).tolist() == [[97, 98, 99], [100, 101, 255]]


@pytest.mark.parametrize(
    ("name", "pack"), [(f"{IMAGES}.gz", gzip.compress), ("train-images.idx3-ubyte", bytes)]
)
def test_files_may_be_gzipped_or_named_with_a_dot(folder, name, pack):
    expected = idx.ImageFolder(folder).digest()
    (folder / name).write_bytes(pack((folder / IMAGES).read_bytes()))
    (folder / IMAGES).unlink()
    assert idx.ImageFolder(folder).digest() == expected


@pytest.mark.parametrize(
    ("spoil", "text"),
    [
        (lambda raw: b"", "no idx file"),
        (lambda raw: b"<html>Not found</html>", "no idx file"),
        (lambda raw: raw[:-1], "damaged"),
        (lambda raw: raw + b"\0", "damaged"),
        (lambda raw: raw[:4] + b"\xff" * 12 + raw[16:], "damaged"),
        (lambda raw: gzip.compress(raw)[:-50], "incomplete gzip"),
        (lambda raw: gzip.compress(bytes(2**20 + 1)), "more than 1 MiB"),
        (lambda raw: idx_bytes(np.zeros((7, 28, 28))), "7 images and 300 labels"),
        (lambda raw: idx_bytes(np.zeros((300, 8, 8))), "has 8 × 8"),
    ],
)
def test_a_bad_file_is_refused(folder, spoil, text, monkeypatch):
    monkeypatch.setattr(idx, "LIMIT_BYTES", 2**20)
    (folder / IMAGES).write_bytes(spoil((folder / IMAGES).read_bytes()))
    with pytest.raises(otac.InputError, match=text):
        run_on(folder)


def test_a_folder_without_the_files_is_told_how_to_get_them(tmp_path):
    with pytest.raises(otac.InputError, match="dataset-fashion-mnist"):
        run_on(tmp_path)


def test_another_process_is_sent_no_images_and_checks_its_own(folder):
    images = idx.ImageFolder(folder)
    packed = pickle.dumps(images)
    assert len(packed) < 1000
    np.testing.assert_equal(pickle.loads(packed).parts, images.parts)
    (folder / IMAGES).write_bytes(idx_bytes(np.zeros((300, 28, 28))))
    with pytest.raises(otac.InputError, match="other images here"):
        _ = pickle.loads(packed).parts


@pytest.mark.parametrize(("split", "classes"), [("one-class", {1}), ("even", {10})])
def test_the_split_follows_its_key(folder, split, classes):
    settings = Fashion.Settings(split=split)
    agents = 10 if split == "one-class" else 3
    problem = Fashion.make(agents, otac.Streams(0), settings, idx.ImageFolder(folder), np.arange(2))
    assert {len(set(labels)) for _, labels in problem.training_data()[:2]} == classes
    assert problem.data_sizes().tolist() == [300 / agents] * agents


def test_a_concentration_is_used_or_named(folder):
    with pytest.raises(otac.InputError, match=r"gets none .* fashion\.concentration"):
        run_on(folder, **{"fashion.concentration": 0.001})
    result = run_on(folder, **{"fashion.concentration": 2, "fashion.split": "even"})
    assert "fashion.concentration" in " ".join(result.summary["warnings"])


@pytest.mark.parametrize("agents", [2, 7, 13])
def test_every_split_deals_each_row_once(agents):
    generator = np.random.default_rng(agents)
    classes = generator.integers(10, size=500)
    for shares in (
        splits.evenly(classes, agents),
        splits.by_class(classes, agents),
        splits.by_dirichlet(classes, agents, 0.3, generator),
    ):
        assert len(shares) == agents
        assert sorted(np.concatenate(shares)) == list(range(500))


def test_dirichlet_shares_have_the_variance_of_their_law():
    classes = np.repeat(np.arange(400), 100)
    dealt = splits.by_dirichlet(classes, 10, 0.5, np.random.default_rng(0))
    shares = np.array([np.bincount(classes[rows], minlength=400) for rows in dealt]) / 100
    # A share is Beta(α, 9α), with a kurtosis of 7.5. So 4,000 give its variance to within 4 %.
    assert shares.var() == pytest.approx(0.1 * 0.9 / (10 * 0.5 + 1), rel=0.12)


def test_other_experiments_need_no_pytorch_and_fashion_says_that_it_does():
    program = """
import sys
import sdr_otac as otac
import sdr_otac.torch
otac.run("digits", overrides={"iterations": 1})
otac.load_experiment("fashion")
assert "torch" not in sys.modules
sys.modules["torch"] = None
otac.run("fashion")
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "InputError: This problem needs PyTorch" in done.stderr
