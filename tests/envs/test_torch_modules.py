"""A bare torch module is a policy."""

import numpy as np
import pytest

import drgym
from tests.evaluation.policies import value

torch = pytest.importorskip("torch")
SCENARIO = "supply_function/three_customers"
GRID = drgym.load("supply_function/bid_grid", {"environment": {"rounds": 4}})


def network(scenario, outputs, *more):
    torch.manual_seed(0)
    size = len(drgym.parallel_env(scenario).observation_names)
    return torch.nn.Sequential(torch.nn.Linear(size, 8), *more, torch.nn.Tanh(), torch.nn.Linear(8, outputs))


def test_it_is_batched_without_gradients_in_evaluation_mode_and_left_as_it_came():
    module, calls = network(SCENARIO, 1, torch.nn.Dropout(0.5), torch.nn.BatchNorm1d(8)), []
    module[2].eval()
    module.register_forward_pre_hook(
        lambda layer, seen: calls.append((seen[0].ndim, layer.training, torch.is_grad_enabled()))
    )
    metrics = drgym.evaluate(SCENARIO, module)
    assert set(calls) == {(2, False, False)}
    assert module.training and module[1].training and not module[2].training
    module.eval()
    by_hand = drgym.evaluate(SCENARIO, lambda seen: module(torch.tensor(seen)[None])[0].detach().numpy())
    assert metrics.episodes == 1 and metrics.regret == pytest.approx(by_hand.regret, rel=1e-4)


def test_a_function_that_leaves_dropout_on_is_seen_to_draw():
    module = network(SCENARIO, 1, torch.nn.Dropout(0.5))
    short = drgym.load(SCENARIO, {"environment": {"rounds": 2}})
    metrics = drgym.evaluate(short, lambda seen: module(torch.tensor(seen)).detach().numpy())
    assert metrics.episodes == 16 and not metrics.regret_is_exact


def test_logits_on_a_grid_give_the_exact_gain_of_sampling():
    module = network(GRID, 10)
    found = drgym.exploitability(GRID, module, deterministic=False, agents=[0], episodes=2000)
    assert found.exact and found.gain[0] == pytest.approx(
        found.replayed_gain[0], abs=4 * found.standard_error[0]
    )
    assert found.gain[0] != pytest.approx(drgym.exploitability(GRID, module).gain[0], rel=0.05)


@pytest.mark.parametrize("last", [torch.nn.Softmax, torch.nn.LogSoftmax])
def test_a_last_softmax_layer_changes_no_draw(last):
    logits = network(GRID, 10)
    plain, squashed = (
        drgym.exploitability(GRID, module, deterministic=False, agents=[0], episodes=16)
        for module in (logits, torch.nn.Sequential(logits, last(-1)))
    )
    assert squashed.exact and squashed.gain[0] == pytest.approx(plain.gain[0], rel=1e-4)


def test_a_function_may_return_a_tensor_with_gradients():
    module = network(SCENARIO, 1)
    wrapped = drgym.evaluate(SCENARIO, lambda seen: module(torch.tensor(seen)))
    assert wrapped.regret == pytest.approx(drgym.evaluate(SCENARIO, module).regret, rel=1e-4)


def test_a_distribution_plays_its_mode_or_a_seeded_draw():
    class Gaussian(torch.nn.Module):
        def forward(self, seen):
            return torch.distributions.Normal(torch.full((len(seen), 1), 0.1), 0.2)

    env = drgym.vector_env(SCENARIO, 500)
    env.reset(seed=0)
    assert env.actions_for(Gaussian()) == pytest.approx(0.1)
    assert np.std(env.actions_for(drgym.model_policy(Gaussian(), deterministic=False))) == pytest.approx(
        0.2, rel=0.1
    )


class Recurrent(torch.nn.Module):
    """It reads a batch as one sequence."""

    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.layer, self.state = torch.nn.GRU(7, 1), None

    def forward(self, seen):
        output, self.state = self.layer(seen.reshape(-1, 7), self.state)
        return output


class Averaging(torch.nn.Module):
    """It needs a batch, and mixes the rows only through its memory."""

    def __init__(self):
        super().__init__()
        self.register_buffer("mean", torch.zeros(1))

    def forward(self, seen):
        actions = self.mean.expand(len(seen), 1).clone()
        self.mean += 0.2 * seen[:, 0].mean()
        return actions


class Summing(Averaging):
    """It takes only one observation at a time."""

    def forward(self, seen):
        self.mean += 0.1 * seen.reshape(7)[0]
        return self.mean.clone()


@pytest.mark.parametrize("make", [Recurrent, Averaging, Summing])
def test_a_module_that_cannot_keep_rows_apart_is_played_for_each_agent_alone(make):
    def alone(module):
        return lambda seen: module(torch.tensor(seen)[None]).detach().numpy().ravel()

    market = drgym.load("supply_function/collusion", {"environment": {"rounds": 4}})
    metrics = drgym.evaluate(market, make())
    assert metrics.episode_return[0] == pytest.approx(value(market, [alone(make()) for _ in range(3)]), 1e-5)
    assert ("depends on the other rows" in " ".join(metrics.notes)) == (make is not Summing)


def test_a_module_that_does_not_fit_is_named():
    with pytest.raises(drgym.InputError, match="the module fails on the observations"):
        drgym.evaluate(SCENARIO, torch.nn.Linear(77, 1))
