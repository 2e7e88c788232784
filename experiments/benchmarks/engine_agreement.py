"""Whether training exploits the fast engines: what their policies earn in MuJoCo or Box2D.

    python -m experiments.benchmarks.engine_agreement Hopper-v5 Walker2d-v5

A policy agrees if its two mean returns are within two standard errors, or within 2 %.
"""

import argparse

import numpy as np

from ttopt_nb.rl import train
from ttopt_nb.rl.player import UNSEEN_STARTS, Player
from ttopt_nb.rl.policy import Policy
from ttopt_nb.rl.rollouts.rules import RULES
from ttopt_nb.support.arrays import Floats

SHAPES = "toeplitz", "toeplitz", "toeplitz", "auto", "auto"  # of the policies of seed 0, 1, ...
STARTS = 200


def returns_of(policy: Policy, player: Player) -> Floats:
    player.network = policy.network
    return player.returns(policy.weights[None], UNSEEN_STARTS[:STARTS])[0]


def compare(task: str, steps: float) -> None:
    """Print a line of the table for each policy."""
    fast, exact = Player(task, engine="fastest"), Player(task)
    for seed, shape in enumerate(SHAPES):
        policy = train(task, policy=shape, steps=steps, engine="fastest", rng=seed).policy
        ours, theirs = returns_of(policy, fast), returns_of(policy, exact)
        gap, error = ours.mean() - theirs.mean(), np.std(ours - theirs, ddof=1) / STARTS**0.5
        agrees = abs(gap) <= max(2 * error, 0.02 * abs(theirs.mean()))
        print(
            f"| {task} | {shape}, seed {seed} | {ours.mean():.1f} | {theirs.mean():.1f} "
            f"| {gap:+.2f} ± {error:.2f} | {'yes' if agrees else 'no'} |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tasks", nargs="*", default=list(RULES))
    parser.add_argument("--steps", type=float, default=5e6, help="of training, for each policy")
    flags = parser.parse_args()
    print("| Task | Policy | Fastest engine | MuJoCo or Box2D | Difference | Agrees |")
    print("|---|---|---|---|---|---|")
    for name in flags.tasks:
        compare(name, flags.steps)
