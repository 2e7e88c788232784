import numpy as np
import pytest
from scipy.spatial.distance import cdist

from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.episodes import new_episodes, some_of
from ttopt_nb.rl.training.embedding import Embedding
from ttopt_nb.rl.training.proposals import MutationSearcher
from ttopt_nb.rl.training.surrogate import Surrogate


@pytest.mark.parametrize("task", ["HalfCheetah-v5", "LunarLanderContinuous-v3", "Acrobot-v1"])
@pytest.mark.parametrize("policy", ["toeplitz", "linear"])
def test_an_embedding_is_the_policys_actions(task, policy):
    problem, rng = Player(task, policy=policy), np.random.default_rng(0)
    weights = rng.uniform(-0.5, 0.5, (6, problem.size))
    states = rng.normal(size=(9, len(problem.network.mean)))
    actions = np.array([[problem.policy(w)(state) for state in states] for w in weights])
    if task == "Acrobot-v1":
        actions = np.eye(3)[actions]
    embeddings = Embedding(problem.network, states, problem.interface.counts)
    rough = embeddings(weights).reshape(6, -1, 9).transpose(0, 2, 1)
    assert np.abs(rough - actions).mean() < 0.03


def fitted(batches, luck=0.0, shared_luck=0.0):
    """A model of made-up returns, which are highest where the action is half the first input."""
    problem, rng = Player("InvertedPendulum-v5"), np.random.default_rng(0)
    states = rng.normal(size=(32, 4))

    def truth(weights):
        return -np.abs(Embedding(problem.network, states)(weights) - states[:, 0] / 2).mean(1)

    def episodes(count):
        weights = 1.0 * rng.integers(-1, 2, (count, problem.size))
        made = new_episodes(weights, rng.integers(2**20, size=1).repeat(count), 4, 1000)
        made.sampled_states[:] = states
        return made

    model = Surrogate(problem.network, episodes(0), rng)
    for _ in range(batches):
        made = episodes(8)
        made.returns[:] = rng.normal(truth(made.weights), luck) + rng.normal(0, shared_luck)
        model.add(made)
    return model, truth, episodes(200).weights


def test_the_promise_is_a_plain_gaussian_processs_upper_bound():
    model, _, asked = fitted(12)
    known, asked = model.embed(model.episodes.weights), model.embed(asked)
    worst, prior = np.quantile(model.episodes.returns, [0.1, 0.3], method="nearest")
    scores = np.maximum(model.episodes.returns, worst) - prior
    starts = model.episodes.starts
    covariance = np.exp(-cdist(known, known) / model.reach) + 0.15 * np.eye(len(known))
    covariance += 0.15 * (starts[:, None] == starts)
    likeness = np.exp(-cdist(asked, known) / model.reach)
    shares = np.linalg.solve(covariance, likeness.T).T
    doubt = np.sqrt(1 - (shares * likeness).sum(axis=1))
    expected = shares @ scores / scores.std() + 5 * doubt
    np.testing.assert_allclose(model.predict(asked)[1], expected, atol=0.02)


@pytest.mark.parametrize("luck", ["luck", "shared_luck"])
def test_estimates_are_nearer_the_truth_than_lucky_scores(luck):
    model, truth, _ = fitted(25, **{luck: 0.3})
    true = truth(model.episodes.weights)
    assert np.std(model.estimates - true) < 0.75 * np.std(model.episodes.returns - true)


def test_the_best_episode_outlives_the_latest():
    model = fitted(1)[0]
    lucky = some_of(model.episodes, model.ranking[:1])
    lucky.returns[:] = 50
    model.add(lucky)
    others = fitted(1)[0].episodes
    for _ in range(40):
        model.add(others)
    assert len(model.estimates) == 160
    assert model.episodes.returns.max() == 50


def test_the_latest_episodes_are_remembered_with_their_own_embeddings():
    model = fitted(30)[0]
    latest = fitted(1)[0].episodes
    latest.returns[:] = -9
    model.add(latest)
    rows = np.flatnonzero(model.episodes.returns == -9)
    assert sorted(model.episodes.weights[rows].tolist()) == sorted(latest.weights.tolist())
    means = model.predict(model.embed(model.episodes.weights))[0]
    assert np.corrcoef(means, model.estimates)[0, 1] > 0.9999


@pytest.mark.parametrize("levels", [2, 3, 256])
def test_proposals_are_distinct_on_the_grid_and_more_promising_than_chance(levels):
    model, _, random = fitted(12)
    model.episodes.weights[:] = np.sign(model.episodes.weights + 0.5)  # on both grids
    asked = MutationSearcher(model, levels, np.random.default_rng(0)).ask()
    assert np.abs(asked[..., None] - np.linspace(-1, 1, levels)).min(axis=-1).max() < 1e-12
    assert len(np.unique(asked, axis=0)) == 16
    promise, chance = (model.predict(model.embed(weights))[1] for weights in (asked, random))
    assert promise.min() > np.quantile(chance, 0.9)
