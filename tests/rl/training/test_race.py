import gymnasium
import numpy as np

from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.episodes import new_episodes
from ttopt_nb.rl.training.model import ReturnModel
from ttopt_nb.rl.training.race import checkpoints_for, race


def racer(problem):
    network, horizon = problem.network, problem.horizon
    nothing = new_episodes(
        np.empty((0, problem.size)), [], len(network.mean), horizon, checkpoints_for(horizon)
    )
    model = ReturnModel(network, nothing, np.random.default_rng(0))

    def play(weights):
        scored = race(problem, 10**9, model, np.array(weights, float), np.zeros(len(weights)))
        model.add(scored)
        return scored

    return play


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
