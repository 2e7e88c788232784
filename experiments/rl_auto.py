"""`train(policy="auto")` at 3 levels, by the return on 50 unseen starts in plain Gymnasium.

Controls are the real policy, its rounding before that trains again, the export in integers, and a
run that keeps the bonus for staying alive. ARS, with real weights and its authors' settings for
each task, is the yardstick. --full runs 5 seeds; most of its hours go to the three tasks that have
no compiled engine. The short profile takes a tenth of the steps, on the planar tasks.
"""

from ttopt_nb.rl.rollouts.rules import RULES
from ttopt_nb.scripts import (
    Study,
    add_legend,
    band,
    markdown,
    mean,
    number,
    panels,
    script_parser,
    spread,
    where,
)
from ttopt_nb.study.auto_runs import auto_run
from ttopt_nb.study.policy_report import validation_band

SEEDS = 2, 5  # each pair: the short profile, then --full
UNSEEN = 10, 50
# The task, its steps, and the return that we aim at.
CASES = [
    ("CartPole-v1", 10**6, 500),
    ("Acrobot-v1", 10**6, -100),
    ("MountainCar-v0", 10**6, -110),
    ("MountainCarContinuous-v0", 10**6, 90),
    ("HalfCheetah-v5", 10**6, 4000),
    ("InvertedDoublePendulum-v5", 3 * 10**6, 9000),
    ("Pendulum-v1", 3 * 10**6, -300),
    ("HalfCheetah-v5", 10**7, 6000),
    ("Swimmer-v5", 10**7, 355),
    ("InvertedPendulum-v5", 10**7, 1000),
    ("Hopper-v5", 3 * 10**7, 2500),
    ("Walker2d-v5", 3 * 10**7, 2500),
    ("LunarLanderContinuous-v3", 10**7, 250),
    ("BipedalWalker-v3", 10**7, 200),
    ("Ant-v5", 10**7, 2000),
]
SLOW, SLOW_SEEDS = ["BipedalWalker-v3", "Ant-v5"], 2  # up to an hour a run
ONLY_ON = {
    "ars": ["HalfCheetah-v5", "Swimmer-v5", "Hopper-v5", "Walker2d-v5"],
    "keep-bonus": ["Hopper-v5", "Walker2d-v5"],
}
ROUNDINGS = {
    "real weights": "real",
    "fitted": "fitted",
    "auto": "heldout_return",
    "in integers": "integer",
}

envs = list(dict.fromkeys(env for env, _, _ in CASES))
parser = script_parser(
    __file__, __doc__, budget="simulator steps", engine=True, env=envs, method=["auto", *ONLY_ON]
)
flags = parser.parse_args()
seeds, unseen = flags.seeds or SEEDS[flags.full], UNSEEN[flags.full]
tasks = flags.env if flags.full or flags.env != envs else list(RULES)
aims = {
    (env, flags.budget or (steps if flags.full else steps // 10)): aim
    for env, steps, aim in CASES
    if env in tasks
}
study = Study(flags, f"3 levels, {seeds} seeds, {unseen} unseen starts")
runs = [
    {"env": env, "method": method, "seed": seed, "levels": 3, "budget": steps, "unseen": unseen}
    for method in flags.method
    for env, steps in aims
    for seed in range(seeds)
    if env in ONLY_ON.get(method, envs) and (env not in SLOW or seed < SLOW_SEEDS)
]
rows = study.run(auto_run, runs)

returns, controls = [], []
figure, axes = panels([f"{env}, {steps:.0e}" for env, steps in aims], 5)
for panel, ((env, steps), aim) in zip(axes, aims.items(), strict=True):
    rivals = where(rows, env=env, budget=steps)
    own, case = where(rivals, method="auto"), [env, f"{steps:.0e}"]
    unseen_of = {name: spread(where(rivals, method=name), "heldout_return") for name in ONLY_ON}
    cost = [number(mean(own, "bytes"), ".0f"), number(mean(own, "seconds"), ".0f")]
    cost.append(number(mean(own, "outside_simulator"), ".0%"))
    ours = [len(own), spread(own, "train_return"), spread(own, "heldout_return")]
    returns.append([*case, *ours, aim, unseen_of["ars"], *cost])
    roundings = [number(mean(own, key), ".0f") for key in ROUNDINGS.values()]
    controls.append([*case, *roundings, unseen_of["keep-bonus"]])
    if own:
        band(panel, *validation_band(own), "auto")
    panel.axhline(aim, color="black", linestyle=":", label="aim")
    panel.set(xlabel="steps", ylabel="best policy so far")
    panel.ticklabel_format(axis="x", scilimits=(0, 0))

study.save_figure("curves", add_legend(figure))
header = [
    "seeds",
    "validation",
    "unseen",
    "aim",
    "ars",
    "bytes",
    "seconds",
    "outside the simulator",
]
study.finish(
    markdown("Return of the final policy", ["task", "steps", *header], returns),
    markdown("Controls, on unseen starts", ["task", "steps", *ROUNDINGS, "keep-bonus"], controls),
)
