import gymnasium
import numpy as np

from ttopt_nb.rl.player import Player
from ttopt_nb.rl.training.early_stopping import checkpoints_for, extrapolate_dropped, floors_for
from ttopt_nb.rl.training.proposals import MutationSearcher
from ttopt_nb.rl.training.restart import LevelRestart, play_round
from ttopt_nb.rl.training.surrogate import Surrogate


def racer(problem):
    checkpoints = checkpoints_for(problem.horizon)
    model = Surrogate(problem.network, problem.no_episodes(checkpoints), np.random.default_rng(0))

    def play(weights):
        scored = problem.play(weights, np.zeros(len(weights)), checkpoints, floors_for(model))
        extrapolate_dropped(scored, model)
        model.add(scored)
        return scored

    return play


def test_restarts_that_play_together_do_as_each_does_alone():
    player = Player("HalfCheetah-v5", engine="fastest")

    def restarts():
        rngs, checkpoints = map(np.random.default_rng, range(3)), checkpoints_for(player.horizon)
        return [
            LevelRestart(player, 3, rng, checkpoints, MutationSearcher, size)
            for rng, size in zip(rngs, (16, 24, 40), strict=True)
        ]

    together, alone = restarts(), restarts()
    for _ in range(7):
        play_round(player, 10**9, together)
        for restart in alone:
            play_round(player, 10**9, [restart])
    for first, second in zip(together, alone, strict=True):
        assert first.model.episodes.dropped.any() and first.steps == second.steps
        assert np.array_equal(first.model.estimates, second.model.estimates)


def test_racing_saves_steps_and_scores_the_best_in_full():
    problem, rng = Player("HalfCheetah-v5"), np.random.default_rng(0)
    weights, play = rng.integers(-1, 2, (96, problem.size)), racer(problem)
    scores = np.concatenate([play(batch).returns for batch in np.split(weights, 12)])
    assert problem.steps < 96 * 1000 / 2
    assert scores.max() == problem.returns(weights[None, scores.argmax()], [0])[0, 0]


class Lunging(gymnasium.Env):
    """A negative action earns 30 at once and then nothing; another earns itself at each step."""

    observation_space = action_space = gymnasium.spaces.Box(-1, 1, (1,))

    def reset(self, *, seed=None, options=None):
        self.prize = 30.0
        return np.full(1, 99, np.float32), {}

    def step(self, action):
        prize, self.prize = self.prize, 0.0
        return np.full(1, 99, np.float32), prize if action[0] < 0 else action[0], False, False, {}


def test_a_steady_gait_outraces_a_lunge_and_an_idler_does_not(one_thread):
    play = racer(Player(lambda: gymnasium.wrappers.TimeLimit(Lunging(), 100), policy="linear"))
    assert play([[-1]] * 8).returns.tolist() == [30] * 8
    scored = play([[1], [0]])
    assert (scored.returns.tolist(), scored.steps.tolist()) == ([100, 0], [100, 6])
