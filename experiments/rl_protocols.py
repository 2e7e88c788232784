"""What the paper leaves unsaid about its RL runs, varied one thing at a time.

Every run is the published search. The first line is the protocol of `rl_n3.py --starts fixed`;
each other line changes one choice. --full runs 7 seeds.
"""

from ttopt_nb.scripts import Row, Study, add_legend, markdown, panels, script_parser, spread, where
from ttopt_nb.study import paper
from ttopt_nb.study.policy_report import paper_line, seed_bars
from ttopt_nb.study.policy_runs import FULL_EPISODES, SHORT_EPISODES, paper_protocol, policy_run

SEEDS = 2, 7  # each pair: the short profile, then --full
CHEETAH, PENDULUM = "HalfCheetah-v5", "InvertedPendulum-v5"
CASES = [(CHEETAH, 3), (PENDULUM, 3), (PENDULUM, 256)]
FINE_EPISODES = 4  # times those at 3 levels, since a pass at 256 is five times as long

flags = script_parser(
    __file__, __doc__, budget="episodes", engine=True, env=[CHEETAH, PENDULUM]
).parse_args()
seeds = flags.seeds or SEEDS[flags.full]
episodes = {
    (env, levels): flags.budget
    or (FULL_EPISODES if flags.full else SHORT_EPISODES)[env] * (FINE_EPISODES if levels > 3 else 1)
    for env, levels in CASES
    if env in flags.env
}
study = Study(flags, f"{seeds} seeds")


def changes(env: str, budget: int) -> dict[str, Row]:
    varied: dict[str, Row] = {
        "none": {},
        "Algorithm A.1 as printed": {"search": "paper"},
        "a fifth of the episodes": {"budget": -(-budget // 5)},
        "twice the episodes": {"budget": 2 * budget},
        "new starts": {"starts": "new"},
        "whitened inputs, times 0.5": {"gain": 0.5},
    }
    # HalfCheetah's whole range is [-1, 1] already.
    return varied | ({"the whole action range": {"scale_actions": True}} if env == PENDULUM else {})


figure, axes = panels([f"{env}, {levels} levels" for env, levels in episodes], 3, 3.8, 4.2)
lines = []
for panel, ((env, levels), budget) in zip(axes, episodes.items(), strict=True):
    runs = {
        name: [
            paper_protocol(seed, env, "ttopt-paper", levels, budget) | change
            for seed in range(seeds)
        ]
        for name, change in changes(env, budget).items()
    }
    rows = study.run(policy_run, [run for group in runs.values() for run in group])
    groups = {}
    for name, (first, *_) in runs.items():
        unchanged = dict.fromkeys(["starts", "gain", "scale_actions"])
        groups[name] = own = where(rows, **unchanged | {k: first[k] for k in first if k != "seed"})
        printed = paper.RETURNS[levels, "ttopt-paper"][env]
        reached = f"{sum(row['train_return'] >= printed for row in own)} of {len(own)}"
        returns = [spread(own, key) for key in ("train_return", "heldout_return")]
        lines.append([env, levels, name, first["budget"], *returns, f"{printed:.0f}", reached])
    seed_bars(panel, groups, "ttopt-paper")
    paper_line(panel, env, levels)

study.save_figure("protocols", add_legend(figure))
header = ["task", "levels", "change", "episodes", "best in training", "20 unseen starts"]
note = "Every line is `ttopt-paper`. With new starts, the best episode is also the luckiest."
study.finish(
    markdown("Return of the best policy", [*header, "paper", "seeds that reach it"], lines, note)
)
