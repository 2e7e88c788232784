import gymnasium
import pytest

from ttopt_nb.rl import load_policy
from ttopt_nb.rl.player import Player
from ttopt_nb.study import policy_report, policy_runs
from ttopt_nb.study.policy_runs import paper_protocol, policy_run

POLE = "InvertedPendulum-v5"


@pytest.mark.parametrize("method", ["ttopt", "ttopt-paper", "ga"])
@pytest.mark.parametrize("starts", ["fixed", "new"])
def test_episodes_share_one_start_or_none(method, starts, monkeypatch):
    seen, play = [], Player.play

    def watched(self, weights, seeds, *rest):
        if self.engine.name == "planar":
            seen.extend(seeds.tolist())
        return play(self, weights, seeds, *rest)

    monkeypatch.setattr(Player, "play", watched)
    row = policy_run(**paper_protocol(4, "Swimmer-v5", method, 3, 200, starts=starts))
    others = [seed for seed in seen if seed != 4]
    assert len(others) == len(set(others)) == (row["episodes"] if starts == "new" else 0)


@pytest.mark.parametrize("change", [{}, {"gain": 0.5}, {"scale_actions": True}], ids=str)
def test_a_changed_protocols_policy_earns_its_return_in_gymnasium(change, tmp_path):
    row = policy_run(**paper_protocol(1, POLE, "ttopt-paper", 3, 300, engine="mujoco", **change))
    (tmp_path / "policy.npz").write_bytes(row["policy"])
    policy = load_policy(tmp_path / "policy.npz")
    assert (policy.network.gain != 1).all() == ("gain" in change)
    assert policy.network.high.tolist() == [3 if "scale_actions" in change else 1]
    env = gymnasium.make(POLE)
    observation, total, over = env.reset(seed=1)[0], 0, False
    while not over:
        observation, reward, *ends, _ = env.step(policy(observation))
        total, over = total + reward, any(ends)
    assert total == row["train_return"]


def test_the_summary_shows_a_loss_to_a_baseline_and_to_the_paper():
    returns = {"ttopt": [300, 320], "ttopt-paper": [400], "ga": [330], "cmaes": [100, 400]}
    rows = [
        {"env": "Swimmer-v5", "levels": 3, "method": method, "train_return": value}
        for method, values in returns.items()
        for value in values
    ]
    cells = policy_report.summary_table(rows).splitlines()[-1].strip("|").split("|")
    assert [cell.strip() for cell in cells[1:]] == ["310", "330 (ga)", "-20", "358", "-48"]


@pytest.mark.parametrize(("levels", "base", "digits"), [(3, 3, 1), (256, 2, 8)])
def test_passes_count_the_batches_for_each_digit(levels, base, digits):
    run = {"levels": levels, "base": base, "weights": 5, "batch": 10, "episodes": 150 * digits}
    assert policy_report.passes([run]) == "3.0"


def test_a_search_is_warmed_up_before_its_run_is_timed(monkeypatch):
    calls, maximize = [], policy_runs.maximize

    def spy(objective, bounds, **options):
        calls.append((objective, options["method"]))
        return maximize(objective, bounds, **options)

    monkeypatch.setattr(policy_runs, "maximize", spy)
    settings = policy_runs.paper_protocol(0, "InvertedPendulum-v5", "ttopt-paper", 3, 30)
    assert policy_runs.policy_run(**settings)["episodes"] == 30
    (warm_up, warmed), (timed, searched) = calls
    assert warm_up is not timed
    assert warmed == searched == "paper-rl"
