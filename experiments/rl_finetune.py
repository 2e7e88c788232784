"""Linear ARS policies before and after tuning at 2^8 levels, on the mean of seven fixed starts.

By default ARS trains its own starting policies. With --policies, those that ARS's authors
published are tuned instead, on the task versions that they fit. Their Humanoid falls at once
on today's MuJoCo, so that one is always trained here. `adaptive` starts at the policy and keeps it
unless it finds better, so it cannot lose on the fixed starts. `ttopt-paper` reports its own best,
as the paper does. With --policies, --full takes about an hour on two cores.
"""

from pathlib import Path

from ttopt_nb.rl.ars import SETTINGS, read_published
from ttopt_nb.scripts import (
    Row,
    Study,
    add_legend,
    distinct,
    markdown,
    panels,
    product,
    script_parser,
    spread,
    where,
)
from ttopt_nb.study.flags import positive
from ttopt_nb.study.policy_report import seed_bars
from ttopt_nb.study.training_runs import ars_run, finetune_run

SEEDS = 1, 2  # each pair: the short profile, then --full
BUDGET = 10, 300
ARS_STEPS = 100_000, 3_000_000
UNSEEN = 5, 50
# The bounds' half-width, in deviations of the weights. The paper gives 0.1, and then 0.5 and 1;
# in those wider boxes most policies fall, and its returns fit only the narrow one.
ALPHA = 0.1
PAPER_RETURNS = {  # before and after
    "Ant-v5": (4972, 5040),
    "HalfCheetah-v5": (6528, 6840),
    "Hopper-v5": (3765, 3296),
    "Humanoid-v5": (11440, 11560),
    "Swimmer-v5": (354, 362),
    "Walker2d-v5": (11520, 11216),
}
SEARCHES = {"adaptive": None, "ttopt-paper": "paper-rl"}
ARRAYS = ("matrix", "mean", "deviation")
OLDER_TASKS = {
    "Ant-v5": ("Ant-v4", {"use_contact_forces": True}),
    "Walker2d-v5": ("Walker2d-v4", {}),
}

parser = script_parser(
    __file__,
    __doc__,
    budget="candidates of seven episodes each",
    engine=True,
    env=list(PAPER_RETURNS),
)
parser.add_argument("--ars-steps", type=positive, metavar="N", help="simulator steps for ARS")
parser.add_argument("--policies", type=Path, metavar="DIR", help="has Ant.npz, Hopper.npz, ...")
flags = parser.parse_args()
seeds = flags.seeds or SEEDS[flags.full]
budget = flags.budget or BUDGET[flags.full]
ars_steps = flags.ars_steps or ARS_STEPS[flags.full]
unseen = UNSEEN[flags.full]


def published_policy(env: str) -> Row:
    try:
        arrays = read_published(flags.policies / f"{env.removesuffix('-v5')}.npz")
    except (OSError, ValueError) as error:
        parser.error(str(error))
    task, options = OLDER_TASKS.get(env, (env, {}))
    start = {name: array.tolist() for name, array in zip(ARRAYS, arrays, strict=True)}
    return {"env": task, "method": "published", "env_options": options, "start": start}


def own_policy(row: Row) -> Row:
    start = {name: row[name] for name in ARRAYS}
    return {"env": row["env"], "method": "own", "env_options": {}, "start": start}


published = {
    env: published_policy(env) for env in flags.env if flags.policies and env != "Humanoid-v5"
}
study = Study(flags, f"{seeds} seeds, {ars_steps} steps of ARS, {budget} candidates")
cases = product(seed=range(seeds), env=flags.env)
training = [
    case | {"method": "ARS", "budget": ars_steps, **SETTINGS[case["env"]]}
    for case in cases
    if case["env"] not in published
]
trained, runs = study.run(ars_run, training), []
for case in cases:
    seed, env = case["seed"], case["env"]
    starts = [published[env]] if env in published else map(own_policy, where(trained, **case))
    runs += [
        start
        | {"seed": seed, "budget": budget, "alpha": ALPHA, "unseen": unseen}
        | ({"search": search} if search else {})
        for start in starts
        for search in SEARCHES.values()
    ]
rows = study.run(finetune_run, runs)

figure, axes = panels(distinct(rows, "env"), 3, height=3.2)
lines = []
for panel, env in zip(axes, distinct(rows, "env"), strict=True):
    own, (before, after) = where(rows, env=env), PAPER_RETURNS[env.replace("-v4", "-v5")]
    groups = {
        "ARS": [
            {"train_return": row["train_before"], "heldout_return": row["heldout_before"]}
            for row in where(own, search=own[0].get("search"))
        ],
        **{name: where(own, search=search) for name, search in SEARCHES.items()},
    }
    printed = {"ARS": before, "ttopt-paper": after}
    for name, group in groups.items():
        returns = [spread(group, key) for key in ("train_return", "heldout_return")]
        lines.append([env, own[0]["method"], name, *returns, printed.get(name, "")])
    seed_bars(panel, groups)
    panel.axhline(after, color="black", linestyle=":", label="the paper's TTOpt")

study.save_figure("finetune", add_legend(figure))
header = ["task", "ARS policy", "method", "fixed starts", f"{unseen} unseen starts", "paper"]
note = "The published Humanoid does not transfer to today's MuJoCo; ours is trained here."
study.finish(markdown("Return before and after tuning", header, lines, note))
