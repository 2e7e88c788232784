"""An `MjModel`'s numbers, projected on the plane in which it moves.

Each joint carries a *link*: a frame at the joint's anchor, whose axes are the plane's in the pose
`qpos0`. Bodies and capsules are fixed to the link of their last joint. Link -1 is the world.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import mujoco
import numpy as np

from ttopt_nb.rl.rollouts.planar.support import HINGE, RK4, require, require_known_features
from ttopt_nb.support.arrays import Floats

Point = tuple[float, float]
_ROUNDING = 1e-14
_PLANE, _CAPSULE = int(mujoco.mjtGeom.mjGEOM_PLANE), int(mujoco.mjtGeom.mjGEOM_CAPSULE)


class Softness(NamedTuple):
    """How a constraint yields, from `solref`, `solimp` and the inverse weight."""

    margin: float
    stiffness: float
    damping: float
    impedance: tuple[float, float, float, float, int]  # at 0, at depth, width, midpoint, power
    inverse_weight: float


class Limit(NamedTuple):
    low: float
    high: float
    softness: Softness


class Joint(NamedTuple):
    parent: int
    turn: float  # a hinge's sense, 1 or -1; 0 for a slide
    axis: Point  # a slide's
    anchor: Point  # on the parent's link
    qpos0: float
    armature: float
    damping: float
    stiffness: float
    spring_rest: float
    limit: Limit | None


class Drag(NamedTuple):
    """The fluid's force along one of a body's principal axes is -(linear + quadratic |v|) v."""

    axis: Point
    linear: float
    quadratic: float


class Body(NamedTuple):
    link: int
    mass: float
    centre: Point
    inertia: float
    drags: tuple[Drag, ...]
    spin_drag: tuple[float, float]  # linear and quadratic


class Capsule(NamedTuple):
    link: int
    ends: tuple[Point, Point]
    radius: float


class FloorPair(NamedTuple):
    capsule: Capsule
    normal: Point
    level: float  # of the floor, along its normal
    friction: float
    softness: Softness


class CapsulePair(NamedTuple):
    first: Capsule
    second: Capsule
    softness: Softness
    parallel_within: float  # the sine of the angle below which their axes count as parallel


class Motor(NamedTuple):
    joint: int
    gear: float
    low: float
    high: float


class Site(NamedTuple):
    link: int
    place: Point
    world: tuple[tuple[float, ...], ...]  # its x, y and z from the plane's coordinates and 1


class Model(NamedTuple):
    timestep: float
    rk4: bool
    gravity: Point
    origin: Point  # the first hinge's anchor, from which slides and links are measured
    joints: tuple[Joint, ...]
    bodies: tuple[Body, ...]
    floor_pairs: tuple[FloorPair, ...]
    capsule_pairs: tuple[CapsulePair, ...]
    motors: tuple[Motor, ...]
    site: Site | None  # the first


@functools.cache
def _margins_add() -> bool:
    """Newer releases of MuJoCo add two geoms' margins, and older ones take the larger."""
    ball = '<geom size="1" margin="1"/>'
    xml = f"<mujoco><worldbody>{ball}<body><joint/>{ball}</body></worldbody></mujoco>"
    model = mujoco.MjModel.from_xml_string(xml)
    data = mujoco.MjData(model)
    mujoco.mj_forward(model, data)
    return bool(data.contact.includemargin[0] > 1)


@functools.cache
def _parallel_within() -> float:
    """Newer releases of MuJoCo allow 1e-4 rad, and older ones little more than rounding."""
    rod = '<geom type="capsule" size="1 1"/>'
    tilted = f'<body pos="1 0 0" quat="1 0 2.5e-5 0"><joint/>{rod}</body>'
    model = mujoco.MjModel.from_xml_string(f"<mujoco><worldbody>{rod}{tilted}</worldbody></mujoco>")
    data = mujoco.MjData(model)
    mujoco.mj_forward(model, data)
    return 1e-4 if data.ncon == 2 else 1e-7


def _tidy(numbers: Any) -> Any:
    """Plain floats, with rounding errors made the zeros that cost no instruction."""
    return tuple(np.where(np.abs(numbers) < _ROUNDING, 0.0, numbers).tolist())


class _Reader:
    def __init__(self, model: Any) -> None:
        self.model, self.pose = model, mujoco.MjData(model)
        mujoco.mj_kinematics(model, self.pose)
        self.hinges = model.jnt_type == HINGE
        self.normal = np.array(self.pose.xaxis[self.hinges][0])
        first = np.cross(self.normal, np.eye(3)[np.abs(self.normal).argmin()])
        first /= np.linalg.norm(first)
        self.axes = np.array([first, np.cross(self.normal, first)])
        self.origin = self.pose.xanchor[self.hinges][0]
        upright = np.abs(self.pose.xaxis @ self.normal)
        require(np.allclose(upright, self.hinges, 0, 1e-12), "a joint that leaves the plane")

    def flat(self, vector: Floats) -> Point:
        return _tidy(self.axes @ vector)

    def link_of(self, body: int) -> int:
        weld = self.model.body_weldid[body]
        return int(self.model.body_jntadr[weld] + self.model.body_jntnum[weld] - 1) if weld else -1

    def on_link(self, link: int, place: Floats) -> Point:
        turns = link >= 0 and self.hinges[link]
        return self.flat(place - (self.pose.xanchor[link] if turns else self.origin))

    def softness(self, margin: float, solref: Floats, solimp: Floats, weight: float) -> Softness:
        shallow, deep, midpoint = np.clip(solimp[[0, 1, 3]], 1e-4, 0.9999).tolist()
        width, power = solimp[[2, 4]].tolist()
        require(solref.min() > 0, "a `solref` that is not positive")
        require(width > 0 and power in (1, 2, 3, 4), "an unusual width or power in `solimp`")
        time, ratio = max(float(solref[0]), 2 * self.model.opt.timestep), float(solref[1])
        impedance = shallow, deep, width, midpoint, int(power)
        stiffness, damping = (deep * time * ratio) ** -2, 2 / (deep * time)
        return Softness(float(margin), stiffness, damping, impedance, float(weight))

    def joint(self, j: int) -> Joint:
        model, axis, limit = self.model, self.pose.xaxis[j], None
        if model.jnt_limited[j]:
            (low, high), margin = model.jnt_range[j].tolist(), model.jnt_margin[j]
            require(high - low > 2 * margin, "a joint that can meet both its limits at once")
            yielding = model.jnt_solref[j], model.jnt_solimp[j], model.dof_invweight0[j]
            limit = Limit(low, high, self.softness(margin, *yielding))
        parent = int(model.dof_parentid[j])
        return Joint(
            parent=parent,
            turn=float(np.rint(axis @ self.normal)),
            axis=self.flat(axis),
            anchor=self.on_link(parent, self.pose.xanchor[j] if self.hinges[j] else self.origin),
            qpos0=float(model.qpos0[j]),
            armature=float(model.dof_armature[j]),
            damping=float(model.dof_damping[j]),
            stiffness=float(model.jnt_stiffness[j]),
            spring_rest=float(model.qpos_spring[j]),
            limit=limit,
        )

    def body(self, b: int) -> Body:
        """The fluid meets each body as the box that has its inertia."""
        mass, inertia = float(self.model.body_mass[b]), self.model.body_inertia[b]
        density, viscosity = self.model.opt.density, self.model.opt.viscosity
        axes, link = self.pose.ximat[b].reshape(3, 3).T, self.link_of(b)
        upright = np.abs(axes @ self.normal)
        box = np.sqrt(6 * np.maximum(inertia.sum() - 2 * inertia, 1e-15) / mass)
        diameter, faces = float(box.mean()), (box.prod() / box).tolist()
        drags = tuple(
            Drag(self.flat(axis), 3 * math.pi * diameter * viscosity, density * face / 2)
            for axis, face in zip(axes, faces, strict=True)
        )
        stirring = float(upright**3 @ (box * ((box**4).sum() - box**4)))
        spin_drag = math.pi * diameter**3 * viscosity, density * stirring / 64
        centre = self.on_link(link, self.pose.xipos[b])
        return Body(link, mass, centre, float(upright**2 @ inertia), drags, spin_drag)

    def can_collide(self, one: int, other: int) -> bool:
        model = self.model
        welds = model.body_weldid[model.geom_bodyid[[one, other]]]
        parents = model.body_weldid[model.body_parentid[welds]]
        related = welds[0] == welds[1] or (welds.all() and (parents == welds[::-1]).any())
        matches = model.geom_contype[[one, other]] & model.geom_conaffinity[[other, one]]
        return bool(matches.any() and not related)

    def z_axis(self, geom: int) -> Floats:
        return self.pose.geom_xmat[geom].reshape(3, 3)[:, 2]

    def capsule(self, geom: int) -> Capsule:
        link, (radius, half, _) = (
            self.link_of(self.model.geom_bodyid[geom]),
            self.model.geom_size[geom],
        )
        moving_capsule = self.model.geom_type[geom] == _CAPSULE and link >= 0
        require(moving_capsule, "a colliding geom that is neither a floor nor a moving capsule")
        ends = self.pose.geom_xpos[geom] + np.outer([half, -half], self.z_axis(geom))
        flat = np.abs((ends - self.origin) @ self.normal).max() < 1e-12
        require(flat, "a colliding capsule outside the plane")
        return Capsule(
            link, (self.on_link(link, ends[0]), self.on_link(link, ends[1])), float(radius)
        )

    def pair(self, one: int, other: int) -> FloorPair | CapsulePair:
        """Two geoms' parameters, mixed as MuJoCo does at equal priority."""
        model, both = self.model, [one, other]
        dimensions = model.geom_condim[both].max()
        require(dimensions <= 3, "torsional or rolling friction")
        shares = getattr(model, "geom_solmix", np.ones(model.ngeom))[both]  # older releases have it
        require(shares.min() > 0, "a `solmix` of zero")
        require(model.geom_solref[both].min() > 0, "a `solref` that is not positive")
        friction = max(float(model.geom_friction[both, 0].max()), 1e-5) if dimensions > 1 else 0.0
        weight = model.body_invweight0[model.geom_bodyid[both], 0].sum()
        if friction:
            weight *= 2 * friction**2 * (1 + friction**2) / model.opt.impratio
        mix, margins = shares / shares.sum(), model.geom_margin[both]
        margin = margins.sum() if _margins_add() else margins.max()
        solref, solimp = mix @ model.geom_solref[both], mix @ model.geom_solimp[both]
        softness = self.softness(margin, solref, solimp, weight)
        if model.geom_type[one] != _PLANE:
            require(not friction, "friction between its own capsules")
            return CapsulePair(self.capsule(one), self.capsule(other), softness, _parallel_within())
        up = self.z_axis(one)
        require(abs(up @ self.normal) < 1e-12, "a floor that is not square to its plane")
        level = float(up @ self.pose.geom_xpos[one])
        return FloorPair(self.capsule(other), self.flat(up), level, friction, softness)

    def motor(self, a: int) -> Motor:
        model = self.model
        limited = model.actuator_ctrllimited[a]
        low, high = model.actuator_ctrlrange[a].tolist() if limited else (-math.inf, math.inf)
        gear = float(model.actuator_gear[a, 0] * model.actuator_gainprm[a, 0])
        return Motor(int(model.actuator_trnid[a, 0]), gear, low, high)

    def site(self) -> Site:
        link, place = self.link_of(self.model.site_bodyid[0]), self.pose.site_xpos[0]
        world = np.column_stack([self.axes.T, self.normal * (self.normal @ place)])
        return Site(link, self.on_link(link, place), tuple(map(_tidy, world)))


def read_model(model: Any) -> Model:
    """Raises `Unsupported` if the model needs more than the engine has."""
    require_known_features(model)
    reader = _Reader(model)
    moving = [b for b in range(model.nbody) if model.body_weldid[b] and model.body_mass[b] > 0]
    geoms = itertools.combinations(range(model.ngeom), 2)
    pairs = [reader.pair(*both) for both in geoms if reader.can_collide(*both)]
    return Model(
        timestep=model.opt.timestep,
        rk4=bool(model.opt.integrator == RK4),
        gravity=reader.flat(model.opt.gravity),
        origin=reader.flat(reader.origin),
        joints=tuple(map(reader.joint, range(model.njnt))),
        bodies=tuple(map(reader.body, moving)),
        floor_pairs=tuple(pair for pair in pairs if isinstance(pair, FloorPair)),
        capsule_pairs=tuple(pair for pair in pairs if isinstance(pair, CapsulePair)),
        motors=tuple(map(reader.motor, range(model.nu))),
        site=reader.site() if model.nsite else None,
    )
