"""A DC servo as a `CompiledTask`: it must turn to an angle and hold it against an unknown load.

python motor.py                                  # a ternary policy beside a tuned PID
ttopt-nb train motor:Motor-v0 --no-bias --out motor.npz
ttopt-nb export motor.npz --integer --prefix motor --env motor:Motor-v0
"""

import time

import gymnasium
import numba
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from ttopt_nb import Log, minimize
from ttopt_nb.rl import CompiledTask, train

Vector = NDArray[np.float64]
VOLTS, OHMS, HENRIES = 12.0, 2.0, 0.01
TORQUE_PER_AMPERE, INERTIA, FRICTION = 0.05, 1e-3, 1e-4  # in SI units
PERIOD, SUBSTEPS, STEPS = 0.01, 5, 200


def reset(rng: np.random.Generator) -> Vector:
    """The angle's error, the speed, the error's integral, the current and the load."""
    return np.array([rng.uniform(-1, 1), 0.0, 0.0, 0.0, rng.uniform(-0.1, 0.1)])


@numba.njit
def step(state: Vector, action: Vector) -> tuple[float, bool]:
    volts, dt = min(max(action[0], -VOLTS), VOLTS), PERIOD / SUBSTEPS
    for _ in range(SUBSTEPS):
        state[3] += dt * (volts - OHMS * state[3] - TORQUE_PER_AMPERE * state[1]) / HENRIES
        state[1] += dt * (TORQUE_PER_AMPERE * state[3] - FRICTION * state[1] - state[4]) / INERTIA
        state[0] += dt * state[1]
    state[2] += PERIOD * state[0]
    return -(abs(state[0]) + 0.01 * (volts / VOLTS) ** 2), False


@numba.njit
def observe(state: Vector) -> Vector:
    return state[:3]


task = CompiledTask(
    reset, step, observe, Box(-np.inf, np.inf, (3,)), Box(-VOLTS, VOLTS, (1,)), STEPS
)
gymnasium.register("Motor-v0", entry_point=task)


@numba.njit
def pid_cost(gains: Vector, starts: Vector) -> float:
    cost = 0.0
    for state in starts.copy():
        for _ in range(STEPS):
            cost -= step(state, -np.array([(gains * observe(state)).sum()]))[0]
    return cost / len(starts)


def compare(seed: int, steps: float = 1e7) -> tuple[float, float]:
    """The mean costs of a trained policy and of a tuned PID, on the same 200 other starts."""
    policy, env = train(task, policy="auto", bias=False, steps=steps, rng=seed).policy, task()
    tuning, judged = (
        np.array([reset(np.random.default_rng(start)) for start in range(first, first + 200)])
        for first in (200, 0)
    )
    gains = minimize(
        pid_cost, [Log(0.01, 1e4)] * 3, args=(tuning,), budget=1500, polish=True, rng=seed
    ).x
    cost = 0.0
    for start in range(len(judged)):
        observation, _ = env.reset(seed=start)
        for _ in range(STEPS):
            observation, reward, *_ = env.step(policy(observation))
            cost -= float(reward)
    return cost / len(judged), pid_cost(gains, judged)


def steps_a_second(engine: str, steps: float) -> float:
    train(task, policy="auto", steps=4000, engine=engine, rng=0)  # compiling is not timed
    started = time.perf_counter()
    return float(
        train(task, policy="auto", steps=steps, engine=engine, rng=0).steps
        / (time.perf_counter() - started)
    )


if __name__ == "__main__":
    compiled, plain = steps_a_second("fastest", 3e6), steps_a_second("gymnasium", 3e5)
    print(f"Training: {compiled:.0f} steps a second, {compiled / plain:.0f} times Gymnasium's")
    print("Mean cost: {:.2f} for the ternary policy, {:.2f} for the tuned PID".format(*compare(0)))
