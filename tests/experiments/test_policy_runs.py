import threading

import gymnasium
import numpy as np
import pytest

from experiments import rl_n3
from experiments.common import policy_report, policy_runs
from experiments.common.lockstep import in_lockstep
from experiments.common.methods import Method
from experiments.common.policy_table import Protocol
from ttopt_nb.rl import load_policy
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.compiled_engine import CompiledEngine

POLE = "InvertedPendulum-v5"


def rows_of(name, budget, seeds, starts="new", **changes):
    protocol = Protocol(rl_n3.TASKS, {POLE: budget}, seeds, 3, starts, unseen=1)
    work = protocol.work(POLE, name, rl_n3.METHODS[name])
    settings = {key: value for key, value in work.runs[0].items() if key != "seed"}
    return work.job(seeds=seeds, **settings | changes)


@pytest.mark.parametrize("name", ["adaptive", "ttopt-paper", "ga", "cmaes", "openes"])
@pytest.mark.parametrize("starts", ["fixed", "new"])
@pytest.mark.slow
def test_every_method_simulates_its_budget_and_no_episode_twice(name, starts, played, monkeypatch):
    monkeypatch.setattr(policy_runs, "HIGHEST_RETURNS", {})
    (row,) = rows_of(name, 1500, [4], starts)
    own = played[16:]  # after the warm-up's
    assert row["episodes"] == len(set(own)) == len(own) == 1500
    assert len({start for start, _ in own}) == (1500 if starts == "new" else 1)


@pytest.mark.parametrize(
    ("wanted", "task", "engine"),
    [
        ("planar", "Acrobot-v1", "fastest"),
        ("gymnasium", "Acrobot-v1", "gymnasium"),
        ("mujoco", POLE, "mujoco"),
    ],
)
def test_a_task_gets_the_scripts_engine_or_else_its_own_fastest(wanted, task, engine):
    assert policy_runs.engine_for_task(task, wanted) == engine


@pytest.mark.parametrize(("name", "budget"), [("ttopt-paper", 300), ("ga", 300), ("train", 40_000)])
def test_seeds_in_one_prange_get_what_each_gets_alone(name, budget, request, monkeypatch):
    widths, play = [], CompiledEngine.play

    def watched(self, network, episodes):
        widths.append(len(episodes.starts))
        play(self, network, episodes)

    def timeless(row):
        return row | {"seconds": 0, "policy": 0, "curve": [point[2] for point in row["curve"]]}

    monkeypatch.setattr(CompiledEngine, "play", watched)
    together, widest = rows_of(name, budget, [5, 6]), max(widths)
    request.getfixturevalue("one_thread")
    widths.clear()
    alone = rows_of(name, budget, [5]) + rows_of(name, budget, [6])
    assert list(map(timeless, together)) == list(map(timeless, alone))
    assert widest > max(widths)


@pytest.mark.parametrize("place", ["seed", "engine"])
@pytest.mark.parametrize("error", [ArithmeticError, KeyboardInterrupt])
def test_an_error_ends_the_lockstep_and_leaves_no_thread(place, error, monkeypatch):
    def fail(*_):
        raise error

    def job(player):
        for _ in range(3):
            player.returns(np.zeros((1, player.size)), [0])

    player, threads = Player(POLE), threading.active_count()
    if place == "engine":
        monkeypatch.setattr(player.engine, "play", fail)
    with pytest.raises(error):
        in_lockstep(player, [job, fail if place == "seed" else job, job])
    assert threading.active_count() == threads


@pytest.mark.parametrize("scale_actions", [False, True])
def test_the_stored_policy_earns_its_return_in_gymnasium(scale_actions, tmp_path):
    (row,) = rows_of("ttopt-paper", 300, [1], "fixed", engine="mujoco", scale_actions=scale_actions)
    (tmp_path / "policy.npz").write_bytes(row["policy"])
    policy = load_policy(tmp_path / "policy.npz")
    assert policy.network.high.tolist() == [3 if scale_actions else 1]
    env = gymnasium.make(POLE)
    observation, total, over = env.reset(seed=1)[0], 0, False
    while not over:
        observation, reward, *ends, _ = env.step(policy(observation))
        total, over = total + reward, any(ends)
    assert total == row["train_return"]


def table_of(returns, **changes):
    case = {"env": "Swimmer-v5", "levels": 3, "hidden": 8, "activation": "tanh"} | changes
    rows = [
        case | {"method": name, "train_return": value}
        for name, values in returns.items()
        for value in values
    ]
    methods = {name: rl_n3.METHODS.get(name, Method(print)) for name in returns}
    text = policy_report.paper_table(rows, methods)
    lines = [line.split("|")[1:3] for line in text.splitlines() if line.startswith("|")]
    return {name.strip(): cell.strip() for name, cell in lines[2:]}, text


def test_the_first_table_has_the_papers_figures_and_says_where_we_are_below():
    others = {"gaussian": [1], "mine": [2], "ttopt-longest": [3]}
    cells, text = table_of({"ttopt-paper": [300, 320], "ga": [355], **others})
    assert cells == {
        "ttopt-paper": "310 ± 14 (358 ± 7)",
        "ga": "**355** (350 ± 10)",
        "gaussian": "1",
        "mine": "2",
        "ttopt-longest": "3",
    }
    assert text.endswith("We are below its mean with:\n\n- `ttopt-paper` on Swimmer-v5 by 48")


@pytest.mark.parametrize("change", [{"levels": 5}, {"hidden": 4}, {"env": "Hopper-v5"}], ids=str)
def test_a_case_that_the_paper_lacks_has_no_figure_of_it(change):
    cells, text = table_of({"ga": [355]}, **change)
    assert cells == {"ga": "**355**"} and "paper" not in text


@pytest.mark.parametrize(("levels", "digits"), [(3, 1), (6, 1), (256, 8)])
def test_passes_count_the_batches_for_each_digit(levels, digits):
    run = {"levels": levels, "weights": 5, "batch": 10, "episodes": 150 * digits}
    assert policy_report.passes([run]) == "3.0"
