"""Playing episodes without ever passing a limit of simulator steps. Both trainers play so."""

from ttopt_nb.rl.network import Network
from ttopt_nb.rl.player import Player
from ttopt_nb.rl.rollouts.episodes import Episodes, joined
from ttopt_nb.support.arrays import Floats, Ints

FEWEST_HORIZONS = 20


class OutOfSteps(Exception):
    """Not one more episode is sure to fit in the budget."""


def require_enough(steps: int, horizon: int) -> None:
    if steps < FEWEST_HORIZONS * horizon:
        raise ValueError(
            f"steps must be at least {FEWEST_HORIZONS * horizon}, "
            f"which is {FEWEST_HORIZONS} full episodes of this task, got {steps}"
        )


def play_what_fits(
    player: Player,
    limit: int,
    weights: Floats,
    starts: Ints,
    checkpoints: Ints | None = None,
    floors: Floats | None = None,
    network: Network | None = None,
) -> Episodes:
    """The first episodes, as far as they cannot take `player.steps` past `limit`; one at least.

    `floors` has a row for each episode, or one for all.
    """
    parts, done = [], 0
    while done < len(weights) and (fitting := (limit - player.steps) // player.horizon) > 0:
        rows = slice(done, done + fitting)
        own = floors[rows] if floors is not None and floors.ndim == 2 else floors
        parts.append(player.play(weights[rows], starts[rows], checkpoints, own, network))
        done += fitting
    if not parts:
        raise OutOfSteps
    return parts[0] if len(parts) == 1 else joined(parts)


def play_within(
    player: Player,
    limit: int,
    weights: Floats,
    starts: Ints,
    checkpoints: Ints | None = None,
    floors: Floats | None = None,
    network: Network | None = None,
) -> Episodes:
    """All the episodes, or `OutOfSteps`."""
    played = play_what_fits(player, limit, weights, starts, checkpoints, floors, network)
    if len(played.returns) < len(weights):
        raise OutOfSteps
    return played
