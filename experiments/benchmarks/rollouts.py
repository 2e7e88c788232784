"""The time that a step of whole episodes takes on each engine: the part "rollouts" of `speed.py`.

All engines play the policies that a short search tried last, from new starts, and take turns.
"""

import contextlib
import functools
import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numba
import numpy as np

from experiments.benchmarks.search_timing import checkout
from ttopt_nb import maximize
from ttopt_nb.rl import PolicyProblem
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts import rules
from ttopt_nb.rl.rollouts.episodes import new_starts
from ttopt_nb.rl.rollouts.mujoco_library import replay_bare
from ttopt_nb.rl.tasks import make_env, quiet_mujoco
from ttopt_nb.scripts import Row, installed
from ttopt_nb.support.arrays import Floats

TITLE = "Rollouts: microseconds a step"
NOTE = (
    "Whole episodes from new starts, on one thread unless stated. Gymnasium is a plain loop over "
    "MuJoCo or Box2D, and mj_step replays its actions. Alone: one episode a call, in one lane."
)
LANDER = "LunarLanderContinuous-v3"
_COLUMNS = "Gymnasium", "mj_step", "mujoco", "planar", "fastest", "2 threads", "alone"
_SEARCHED = 4  # the search tries this many times the policies that are timed
_FEW = 8  # of those policies, for the slow engines

Contender = Callable[[], int]  # it plays some episodes, and returns their steps

# It runs in another commit's folder. Each line that it reads asks for one batch.
_OTHER_COMMIT = """
import functools, json, sys
import numpy as np
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts import episodes

draws, sign = np.random.default_rng(0), -1 if hasattr(episodes, "new_starts") else 1
player_of = functools.cache(lambda task: Player(task, engine="fastest"))
for line in sys.stdin:
    task, weights = json.loads(line)
    starts = sign * draws.integers(2**20, 2**31, len(weights))
    print(player_of(task).play(np.array(weights), starts).steps.sum(), flush=True)
"""


def _searched_weights(task: str, count: int) -> Floats:
    problem, tried = PolicyProblem(task, engine="fastest", starts="new", rng=0), []

    def objective(weights: Floats) -> Floats:
        tried.append(weights.copy())
        return problem(weights)

    bounds, budget = [(-1, 1)] * problem.size, _SEARCHED * count
    maximize(objective, bounds, levels=3, method="paper", budget=budget, batched=True, rng=0)
    return np.concatenate(tried)[-count:]


def _actions_of_an_episode(env: Any, policy: Any) -> Floats:
    (observation, _), actions, ended = env.reset(seed=0), [], False
    while not ended:
        actions.append(policy(observation))
        observation, _, terminated, truncated, _ = env.step(actions[-1])
        ended = terminated or truncated
    return np.array(actions, np.float64)


def _engine(player: Player, batches: Sequence[Floats], threads: int = 1) -> Contender:
    draws = np.random.default_rng(0)

    def play() -> int:
        before, usual = player.steps, numba.get_num_threads()
        numba.set_num_threads(threads)
        for weights in batches:
            player.play(weights, new_starts(draws, len(weights)))
        numba.set_num_threads(usual)
        return player.steps - before

    return play


def _bare_mujoco(engine: Any, episodes: list[Floats]) -> int:
    rows = engine.simulator.rows
    column = np.r_[np.zeros(rows.qpos), engine.start(0)]
    for actions in episodes:
        replay_bare(engine.simulator.library, rows, column, actions)
    return sum(map(len, episodes))


def _contenders(task: str, weights: Floats) -> dict[str, Contender]:
    fastest, env = Player(task, engine="fastest"), make_env(task)
    few = weights[:: max(len(weights) // _FEW, 1)]
    policies = [fastest.policy(row) for row in few]
    contenders: dict[str, Contender] = {
        "Gymnasium": lambda: sum(len(_actions_of_an_episode(env, each)) for each in policies),
        "fastest": _engine(fastest, [weights]),
        "alone": _engine(fastest, list(few[:, None])),
    }
    if numba.config.NUMBA_NUM_THREADS > 1:
        contenders["2 threads"] = _engine(fastest, [weights], threads=2)
    if task != LANDER:
        exact = Player(task, engine="mujoco")
        recorded = [_actions_of_an_episode(env, policy) for policy in policies]
        contenders["mj_step"] = functools.partial(_bare_mujoco, exact.engine, recorded)
        contenders["mujoco"] = _engine(exact, [few])
        contenders["planar"] = _engine(Player(task, engine="planar"), [weights])
    return contenders


@contextlib.contextmanager
def _process_of(commit: str) -> Iterator[Any]:
    with checkout(commit) as folder:
        environment = os.environ | {"NUMBA_NUM_THREADS": "1"}
        with subprocess.Popen(
            [sys.executable, "-c", _OTHER_COMMIT],
            cwd=folder,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as process:
            yield process


def _ask(process: Any, request: str) -> int:
    print(request, file=process.stdin, flush=True)
    return int(process.stdout.readline())


def _microseconds(contenders: dict[str, Contender], repeats: int) -> dict[str, float]:
    """The median over turns, so that a slow spell of the machine hits all alike."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    with quiet_mujoco():
        for _ in range(1 + repeats):  # the first turn compiles
            for name, play in contenders.items():
                started, steps = time.perf_counter(), play()
                times[name].append((time.perf_counter() - started) * 1e6 / steps)
    return {name: float(np.median(turns[1:])) for name, turns in times.items()}


def measure(episodes: int, repeats: int, against: Sequence[str] = ()) -> list[Row]:
    """A row for each task. Each commit in `against` plays on its own fastest engine."""
    tasks = [*rules.RULES, LANDER] if installed("Box2D", "the lander's timing") else rules.RULES
    rows = []
    with contextlib.ExitStack() as stack:
        processes = {commit: stack.enter_context(_process_of(commit)) for commit in against}
        for task in tasks:
            weights = _searched_weights(task, episodes)
            contenders, request = _contenders(task, weights), json.dumps([task, weights.tolist()])
            for commit, process in processes.items():
                contenders[commit] = functools.partial(_ask, process, request)
            times = dict.fromkeys(_COLUMNS, math.nan) | _microseconds(contenders, repeats)
            peers = "Gymnasium", "mj_step", *against
            ratios = {f"{peer} / fastest": times[peer] / times["fastest"] for peer in peers}
            rows.append({"task": task, **times, **ratios})
    return rows
