"""Numerical integration: `mj_step`, by Euler with implicit damping or by Runge-Kutta 4."""

from typing import Any, NamedTuple

from ttopt_nb.rl.rollouts.planar.constraints import constraints_of
from ttopt_nb.rl.rollouts.planar.dynamics import (
    Pose,
    Vector,
    add_smooth_forces,
    inertia_of,
    kinematics,
    motor_forces,
    of_joint,
    plus,
)
from ttopt_nb.rl.rollouts.planar.elimination import solve
from ttopt_nb.rl.rollouts.planar.lanes import Cell, Lanes, cell, dot, read, repeat, where
from ttopt_nb.rl.rollouts.planar.model import Model
from ttopt_nb.rl.rollouts.planar.solver import accelerate

_LARGEST = 1e10  # MuJoCo takes a simulation to have diverged from here


class Data(NamedTuple):
    """What the engine keeps of MuJoCo's `MjData`."""

    qpos: list[Cell]
    qvel: list[Cell]
    qacc: list[Cell]  # the solver's first guess
    ctrl: list[Cell]
    diverged: Cell
    # By the first joint. Far along the track, a difference of positions would lose these digits.
    travelled: Cell
    # As in MuJoCo, these two stem from the last evaluation within a step.
    site: list[Cell] | None
    first_joint_force: Cell | None


def _assign(cells: list[Cell], values: Vector) -> None:
    for stored, value in zip(cells, values, strict=True):
        stored.set(value)


def _forward(model: Model, data: Data, motors: Vector) -> Pose:
    """Set `qacc`."""
    qpos, qvel = [read(q) for q in data.qpos], [read(v) for v in data.qvel]
    pose = kinematics(model, qpos, qvel)
    cost = inertia_of(model, pose)
    add_smooth_forces(cost, model, pose, qpos, qvel, motors)
    constraints = constraints_of(model, pose, qpos, qvel)
    accelerate(model, pose, cost, constraints, data.qacc, data.first_joint_force)
    if data.site and model.site:
        place = plus(pose.origin, pose.links[model.site.link].place(model.site.place))
        _assign(data.site, [dot(row, (*place, 1.0)) for row in model.site.world])
    return pose


def _euler(model: Model, data: Data, motors: Vector) -> None:
    """With joint damping B, (M + h B) a = M qacc, so a = qacc - (M + h B)^-1 h B qacc."""
    pose, h = _forward(model, data, motors), model.timestep
    cost, joints = inertia_of(model, pose), [of_joint(j) for j in range(len(model.joints))]
    for variable, joint, acceleration in zip(joints, model.joints, data.qacc, strict=True):
        cost.add(variable, variable, h * joint.damping)
        cost.pull([variable], [h * joint.damping * acceleration])
    solution = solve(model, pose, cost)
    braking = [solution[variable] for variable in joints]
    _assign(data.qvel, plus(data.qvel, plus(data.qacc, braking, -1.0), h))
    _assign(data.qpos, plus(data.qpos, data.qvel, h))
    data.travelled.set(data.travelled + h * data.qvel[0])


def _runge_kutta(model: Model, data: Data, motors: Vector) -> None:
    state, h = data.qpos + data.qvel, model.timestep
    start, end = [read(part) for part in state], [cell(part) for part in state]

    def stage(number: Lanes) -> None:
        _forward(model, data, motors)
        slope = data.qvel + data.qacc
        share = where(abs(number - 1.5) < 1.0, h / 3, h / 6)
        _assign(end, plus(end, slope, share))
        data.travelled.set(data.travelled + share * data.qvel[0])
        _assign(state, plus(start, slope, where(number < 2.0, h / 2, h)))

    repeat(4, stage)
    _assign(state, end)


def step(model: Model, data: Data, count: int) -> None:
    """`count` steps under the same controls."""
    motors = motor_forces(model, data.ctrl)
    integrate = _runge_kutta if model.rk4 else _euler
    data.travelled.set(0.0)
    repeat(count, lambda _: integrate(model, data, motors))
    size: Any = sum(abs(part) for part in data.qpos + data.qvel + data.qacc)
    data.diverged.set(where(size < _LARGEST, 0.0, 1.0))
