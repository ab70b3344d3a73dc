"""`TorchProblem`, against plain PyTorch and against its own promises."""

import runpy
from copy import deepcopy
from typing import ClassVar

import numpy as np
import pytest

import sdr_otac as otac
from sdr_otac.experiments import single
from sdr_otac.experiments.assembly import problem_factory
from sdr_otac.method.optimise.costs import gradient_of
from sdr_otac.method.problem.checks import range_warnings
from sdr_otac.torch import TorchProblem, trained_module
from tests.bench_medium.rigs import make_bench
from tests.nodes.network import Network, subjects
from tests.support import ROOT, assert_same_numbers, library

torch = library("torch")
nn = torch.nn
SIZES = (6, 12, 30)


def examples(count, seed):
    generator = np.random.default_rng(seed)
    inputs = generator.normal(size=(count, 4))
    return inputs, (inputs[:, 0] > inputs[:, 1]).astype(np.int32)


class Linear(TorchProblem):
    """No agent has more than a batch, so that its steps do not depend on the draws."""

    defaults: ClassVar = {"agents": 3, "iterations": 4, "scheme": "cen", "torch.batches": 2}

    def module(self):
        return nn.Linear(4, 2)

    def training_data(self):
        return [examples(size, seed=size) for size in SIZES]

    def test_data(self):
        return examples(300, seed=0)


class Intricate(Linear):
    """With frozen and tied weights, buffers, and an optimiser with a memory and two rates."""

    def module(self):
        layers = [nn.Linear(4, 5), nn.BatchNorm1d(5), nn.Linear(5, 5), nn.Tanh(), nn.Linear(5, 5)]
        layers[0].requires_grad_(False)
        layers[4].weight = layers[2].weight
        return nn.Sequential(*layers, nn.Linear(5, 2)).double()

    def optimiser(self, parameters, learning_rate):
        groups = [{"params": parameters[:2], "lr": learning_rate / 4}, {"params": parameters[2:]}]
        return torch.optim.Adam(groups, learning_rate)


class Random(Intricate):
    """It draws in every way: first weights, data, minibatches and dropout."""

    defaults: ClassVar = {"torch.batch_size": 4, "log_every": 1}

    def module(self):
        return nn.Sequential(nn.Dropout(0.3), super().module())

    def training_data(self):
        return [(torch.randn(size, 4), torch.randint(2, (size,))) for size in SIZES]


def variant(base=Linear, **members):
    return type("Variant", (base,), members)


def first_module(problem):
    result = otac.run({"iterations": 1, "learning_rate.scale": 0}, problem=problem)
    return trained_module(result, problem)


def tensors(pair):
    return torch.tensor(pair[0]), torch.tensor(pair[1]).long()


def plain_training(rates, shares, away=()):
    """Each agent's module after FedAvg in plain PyTorch. `away` holds (agent, round) pairs."""
    first = first_module(Intricate)
    first[1].reset_running_stats()
    modules = [deepcopy(first).train() for _ in SIZES]
    trainable = [[each for each in module.parameters() if each.requires_grad] for module in modules]
    optimisers = [Intricate.optimiser(None, each, 1.0) for each in trainable]
    for index, rate in enumerate(rates):
        present = [agent for agent in range(3) if (agent, index) not in away]
        for agent in present:
            inputs, targets = tensors(examples(SIZES[agent], SIZES[agent]))
            optimisers[agent].param_groups[0]["lr"] = rate / 4
            optimisers[agent].param_groups[1]["lr"] = rate
            for _ in range(2):
                optimisers[agent].zero_grad()
                nn.functional.cross_entropy(modules[agent](inputs), targets).backward()
                optimisers[agent].step()
        for copies in zip(*trainable, strict=True):
            total = sum(shares[agent] * copies[agent].data for agent in present)
            for agent in present:
                copies[agent].data = total / sum(shares[agent] for agent in present)
    return modules


@pytest.mark.parametrize(
    ("keys", "shares", "away"),
    [
        ({"scheme": "fedavg", "aggregator": "perfect"}, SIZES, ()),
        ({"dropout.absences": [{"agent": 1, "start": 1, "stop": 3}]}, (1, 1, 1), {(1, 1), (1, 2)}),
    ],
)
def test_weights_and_scores_are_those_of_a_plain_loop(keys, shares, away):
    schedule = {"learning_rate": {"scale": 0.03, "period": 1, "exponent": 1}}
    result = otac.run(keys | schedule, problem=Intricate)
    modules = plain_training(0.03 / np.arange(1, 5), shares, away)
    ours = trained_module(result, Intricate, agent=1)
    for found, expected in zip(ours.parameters(), modules[1].parameters(), strict=True):
        np.testing.assert_allclose(found.detach(), expected.detach(), atol=1e-6)
    assert ours[4].weight is ours[2].weight
    assert result.states.shape[2] == 10 + 30 + 5 + 12

    inputs, targets = tensors(examples(300, seed=0))
    outputs = [module.eval()(inputs).detach() for module in modules]
    losses = [nn.functional.cross_entropy(each, targets) for each in outputs]
    hits = [(each.argmax(1) == targets).numpy() for each in outputs]
    assert result.summary["test_loss"] == pytest.approx(np.mean(losses), abs=1e-6)
    assert result.summary["accuracy"] == pytest.approx(np.mean(hits))


def test_the_default_optimiser_is_pytorchs_sgd():
    expected = otac.run(problem=variant(optimiser=torch.optim.SGD)).states
    np.testing.assert_allclose(otac.run(problem=Linear).states, expected, atol=1e-6)


def test_a_step_by_the_gradient_is_that_of_sgd():
    problem = Linear.make(3, otac.Streams(0), Linear.Settings(batches=1))
    states = np.random.default_rng(0).uniform(-1, 1, (3, problem.dimension))
    stepped = problem.cost(0).step(states, 0.5)
    assert np.abs(stepped - states).mean() > 0.05
    expected = states - 0.5 * gradient_of(problem.cost(0), states)
    np.testing.assert_allclose(stepped, expected, atol=1e-6)


@pytest.mark.parametrize(
    "scheme",
    [
        "fedavg",
        "otac",
        "otacs",
        "zoom",
        "dbc",
        "anb",
        "cen",
        "noc",
        "ncota",
        "fskmv",
        "ncairfl",
        "obda",
    ],
)
def test_every_scheme_trains_a_network(scheme):
    keys = {"scheme": scheme, "iterations": 40, "frame.symbols_per_slot": 200}
    problem = variant(training_data=lambda self: [examples(60, seed) for seed in (1, 2, 3)])
    result = otac.run(keys | {"learning_rate.scale": 0.2}, problem=problem)
    assert result.metrics["accuracy"][0, 0] < 0.6
    assert result.summary["accuracy"] > 0.8


def test_the_seed_alone_gives_the_numbers_and_pytorchs_state_is_left_alone():
    torch.manual_seed(1)
    first = otac.run(problem=Random)
    torch.manual_seed(2)
    before = torch.get_rng_state()
    with torch.no_grad():
        assert_same_numbers(otac.run(problem=Random), first)
        assert not torch.is_grad_enabled()
    assert torch.equal(torch.get_rng_state(), before)
    other = otac.run({"seed": 1}, problem=Random)
    assert other.metrics["test_loss"][0, 0] != first.metrics["test_loss"][0, 0]


def test_each_call_and_each_round_has_new_minibatches():
    problem = Linear.make(3, otac.Streams(0), Linear.Settings(batch_size=2))
    zeros = np.zeros((3, problem.dimension))
    cost = problem.cost(0)
    updates = [each.step(zeros, 0.1) for each in (cost, cost, problem.cost(1), problem.cost(0))]
    assert len({each.tobytes() for each in updates}) == 3
    np.testing.assert_array_equal(updates[0], updates[3])


def test_nodes_give_the_numbers_of_one_host(tmp_path):
    network = Network(make_bench(radios=2), tmp_path, None, scheme="noc", agents=3)
    for radio in range(2):
        network.launch(radio, problem=Random)
    network.run()
    merged = network.merge()
    whole = otac.run({"scheme": "noc"}, problem=Random)
    np.testing.assert_array_equal(merged.states, whole.states)
    np.testing.assert_allclose(merged.metrics["test_loss"], whole.metrics["test_loss"])
    assert not [each for each in subjects(merged.summary) if "nodes" in each]


def stopped_and_resumed(problem, resumed_as, path, monkeypatch, keys):
    monkeypatch.setattr(single, "CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(single, "CHECKPOINT_SPACING", 0)
    experiment = otac.load_experiment(keys, problem=problem)

    def stop(done):
        if done == 2:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        single.run_single(
            experiment, problem_factory(experiment, custom=problem), 0, None, path, stop
        )
    return single.run_single(
        experiment, problem_factory(experiment, custom=resumed_as), 0, None, path
    )


@pytest.mark.parametrize("scheme", ["fedavg", "otacs", "ncota"])
def test_a_resumed_run_equals_an_unbroken_one(scheme, tmp_path, monkeypatch):
    keys = {"scheme": scheme, "dropout.leave_probability": 0.2}
    record = stopped_and_resumed(Random, Random, tmp_path / "run.npz", monkeypatch, keys)
    unbroken = otac.run(keys, problem=Random)
    np.testing.assert_array_equal(record["states"], unbroken.states[0])
    losses = record["problem_metrics"]["test_loss"]
    np.testing.assert_array_equal(losses, unbroken.metrics["test_loss"][0])
    assert not [each for each in record["warnings"] if "resumed" in each["subject"]]


@pytest.mark.parametrize("method", ["module", "training_data"])
def test_a_run_is_not_resumed_with_other_first_weights_or_data(method, tmp_path, monkeypatch):
    def after_another_draw(self):
        torch.rand(1)
        return getattr(Random, method)(self)

    other = variant(Random, **{method: after_another_draw})
    with pytest.raises(otac.InputError, match="other first weights or training data"):
        stopped_and_resumed(Random, other, tmp_path / "run.npz", monkeypatch, {})


class Rows(torch.utils.data.Dataset):
    def __init__(self, pair):
        self.pair = pair

    def __len__(self):
        return len(self.pair[0])

    def __getitem__(self, row):
        return self.pair[0][row], int(self.pair[1][row])


def backwards(pair):
    rows = range(len(pair[0]) - 1, -1, -1)
    return torch.utils.data.Subset(Rows([each[::-1] for each in pair]), rows)


@pytest.mark.parametrize(
    "form", [tensors, Rows, backwards, lambda pair: torch.utils.data.TensorDataset(*tensors(pair))]
)
def test_data_in_any_form_gives_the_same_numbers(form):
    problem = variant(training_data=lambda self: list(map(form, Linear.training_data(self))))
    keys = {"torch.batch_size": 3}
    expected = otac.run(keys, problem=Linear).states
    np.testing.assert_array_equal(otac.run(keys, problem=problem).states, expected)


def test_equal_networks_are_scored_once():
    sizes = []

    def loss(self, outputs, targets):
        sizes.append(len(targets))
        return nn.functional.cross_entropy(outputs, targets)

    problem = variant(loss=loss).make(3, otac.Streams(0))
    problem.metrics(np.zeros((3, problem.dimension)), 0)
    assert sum(sizes) == 300


def test_a_trained_module_has_the_statistics_of_the_data(tmp_path):
    result = otac.run(problem=Intricate, out=tmp_path / "run")
    module = trained_module(otac.load_run(result.folder), Intricate)
    inputs = torch.cat([tensors(examples(size, size))[0] for size in SIZES])
    assert not module.training
    np.testing.assert_allclose(module[1].running_mean, module[0](inputs).mean(0), atol=1e-9)
    with pytest.raises(otac.InputError, match="not of that TorchProblem"):
        trained_module(result, Linear)
    with pytest.raises(otac.InputError, match="agents 0 to 2"):
        trained_module(result, Intricate, agent=3)


def test_a_range_that_clips_is_named_with_its_key():
    class Steep(Linear):
        loss = nn.functional.mse_loss
        test_data = TorchProblem.test_data

        def training_data(self):
            return [(inputs, 10 * inputs[:, :2]) for inputs, _ in super().training_data()]

    keys = {"iterations": 40, "learning_rate.scale": 0.3}
    assert "raise torch.weight_limit" in otac.run(keys, problem=Steep).summary["warnings"][0]
    wide = otac.run(keys | {"torch.weight_limit": 30}, problem=Steep)
    assert wide.summary["notices"] == []
    weight = trained_module(wide, Steep).weight.detach()
    np.testing.assert_allclose(weight, 10 * np.eye(2, 4), atol=0.01)


@pytest.mark.parametrize(("at_limit", "notices"), [(2, 0), (3, 1)])
def test_a_stray_weight_at_the_limit_is_no_fault(at_limit, notices):
    problem = variant(module=lambda self: nn.Linear(4, 500)).make(3, otac.Streams(0))
    states = np.zeros((3, 2500))
    states[:, :at_limit] = problem.value_range[1]
    assert len(range_warnings(problem, states, 0)) == notices


def test_a_module_that_was_built_before_is_named_and_left_as_it_is():
    built = nn.Linear(4, 2)
    before = built.weight.detach().clone()
    result = otac.run(problem=variant(module=lambda self: built))
    assert subjects(result.summary) == {"first weights not from the seed"}
    assert torch.equal(built.weight, before)


@pytest.mark.parametrize(
    ("problem", "keys", "text"),
    [
        (variant(optimizer=torch.optim.Adam), {}, "Did you mean 'optimiser'"),
        (variant(optimiser=torch.optim.Adam), {"scheme": "ncota"}, "the problem's optimiser"),
        (Linear, {"scheme": "ncota", "torch.batches": 3}, "torch.batches"),
        (Linear, {"torch.batch_size": 40}, "torch.batch_size has no effect"),
    ],
)
def test_what_is_not_used_is_named(problem, keys, text):
    assert text in " ".join(otac.run(keys, problem=problem).summary["warnings"])


@pytest.mark.parametrize(
    ("members", "text"),
    [
        ({"optimiser": lambda self, weights, rate: torch.optim.Adam(weights)}, "sets another"),
        (
            {"optimiser": lambda self, _, rate: torch.optim.SGD(self.module().parameters(), rate)},
            "must use the `parameters`",
        ),
        ({"module": lambda self: nn.Linear}, "must return a torch.nn.Module"),
        ({"module": lambda self: nn.ReLU()}, "no weights to train"),
        ({"module": lambda self: nn.Linear(4, 2).half()}, "float32 or float64"),
        ({"loss": nn.CrossEntropyLoss(reduction="none")}, "one number"),
        ({"training_data": lambda self: examples(9, 0)}, "each of the 3 agents"),
        ({"training_data": lambda self: [examples(0, 0)] * 3}, "Agent 0's training data has no"),
        ({"training_data": lambda self: [5, 5, 5]}, r"must be \(inputs, targets\)"),
        ({"test_data": lambda self: (np.ones((3, 4)), np.ones(2))}, "3 inputs and 2 targets"),
        ({"test_data": lambda self: (np.ones((1, 4)), ["cat"])}, "arrays of real numbers"),
        ({"value_range": (-3, 3)}, "torch.weight_limit"),
    ],
)
def test_mistakes_are_refused(members, text):
    with pytest.raises(otac.InputError, match=text):
        otac.run(problem=variant(**members))


def test_the_example_learns(capsys):
    runpy.run_path(str(ROOT / "examples" / "own_network.py"), run_name="__main__")
    *scores, classes = capsys.readouterr().out.splitlines()
    assert [float(line.split()[-1]) > 0.85 for line in scores] == [True, True]
    assert classes.endswith("tensor([0, 1])")


def test_a_diverging_run_is_told_to_lower_its_rate():
    problem = variant(
        loss=nn.MSELoss(),
        test_data=TorchProblem.test_data,
        training_data=lambda self: [(x, x[:, :2]) for x, _ in Linear.training_data(self)],
    )
    result = otac.run({"learning_rate.scale": 100}, problem=problem)
    assert "lower learning_rate.scale" in " ".join(result.summary["warnings"])


def test_one_value_at_the_limit_is_named_if_the_problem_is_no_network():
    class Wide(otac.Problem):
        dimension = 2500
        value_range = (-8, 8)

        def cost(self, round_index):
            return None

    states = np.zeros((3, 2500))
    states[:, 0] = 8
    assert len(range_warnings(Wide(3, otac.Streams(0)), states, 0)) == 1


def test_targets_that_would_be_broadcast_are_refused():
    class Flat(TorchProblem):
        loss = torch.nn.MSELoss()

        def module(self):
            return torch.nn.Linear(1, 1)

        def training_data(self):
            return [(x, x[:, 0]) for x in torch.randn(self.agents, 20, 1)]

    with pytest.raises(otac.InputError, match=r"wrong pairs.*target size"):
        otac.run({"scheme": "cen", "iterations": 1}, problem=Flat)
