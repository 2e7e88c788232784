"""The linear solve within a step: the joints' accelerations that minimize a quadratic cost.

Both ways walk from the leaves to the root, and write each link's twist in its joint's acceleration
and its parent's twist. They differ in when they eliminate the joints.
"""

from collections.abc import Callable

from ttopt_nb.rl.rollouts.planar.dynamics import (
    Pose,
    Vector,
    leaves_first,
    motion,
    of_joint,
    of_link,
    outwards,
)
from ttopt_nb.rl.rollouts.planar.lanes import Number
from ttopt_nb.rl.rollouts.planar.model import Model
from ttopt_nb.rl.rollouts.planar.quadratic import Quadratic, Values, Variable

AddTerms = Callable[[Quadratic, int], None]


def _split_off_joint(cost: Quadratic, j: int, axis: Vector) -> None:
    """From here on, link j's variables are the twist that it would have with its joint locked."""
    for variable, part in zip(of_link(j), axis, strict=True):
        cost.shear(variable, of_joint(j), part)


def _hand_to_parent(cost: Quadratic, j: int, parent: int, arm: Vector) -> None:
    """That twist is the parent's, at the end of the arm. The world's is zero."""
    spin, along_x, along_y = twist = of_link(j)
    cost.shear(along_x, spin, -arm[1])
    cost.shear(along_y, spin, arm[0])
    for variable, inherited in zip(twist, of_link(parent), strict=True):
        cost.substitute(variable, {inherited: 1.0} if parent >= 0 else {})


def _articulated_bodies(model: Model, pose: Pose, cost: Quadratic, add_terms: AddTerms) -> Values:
    """Featherstone's algorithm. Each joint goes at once, so few numbers are in use at a time."""
    best = {}
    for j in leaves_first(model):
        add_terms(cost, j)
        _split_off_joint(cost, j, pose.links[j].axis)
        best[j] = cost.eliminate(of_joint(j))
        _hand_to_parent(cost, j, model.joints[j].parent, pose.links[j].arm)
    return outwards(model, pose, lambda j, known: best[j].given(known))


def _composite_bodies(model: Model, pose: Pose, cost: Quadratic, add_terms: AddTerms) -> Values:
    """Form M, and factor it from the root. Without a floor, the slides' pivots are constants."""
    for j in leaves_first(model):
        add_terms(cost, j)
        _split_off_joint(cost, j, pose.links[j].axis)
        _hand_to_parent(cost, j, model.joints[j].parent, pose.links[j].arm)
    joints = [of_joint(j) for j in range(len(model.joints))]
    best = {joint: cost.eliminate(joint) for joint in joints}
    known: dict[Variable, Number] = {}
    for joint in reversed(joints):
        known[joint] = best[joint].given(known)
    return motion(model, pose, [known[joint] for joint in joints])


def solve(
    model: Model, pose: Pose, cost: Quadratic, add_terms: AddTerms = lambda cost, j: None
) -> Values:
    """The `motion` of least cost. `add_terms(cost, j)` is called just before joint j's turn."""
    faster = _articulated_bodies if model.floor_pairs else _composite_bodies
    return faster(model, pose, cost.mapped(lambda number: number), add_terms)
