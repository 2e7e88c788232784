"""The `ttopt-nb` command: train a quantized policy, play a saved one, or export it as C."""

# The commands import `ttopt_nb.rl` themselves, so that --help need not wait for Gymnasium.

import argparse
import dataclasses
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ttopt_nb.support.arguments import add_engine_flag, positive
from ttopt_nb.support.files import (
    GIF,
    PNG,
    free_name,
    is_replaceable,
    require_replaceable,
    write_figure,
    write_file,
)

_RANGE_EPISODES, _MOST_EPISODES = 5, 500_000
_COMPILED_STEPS, _OTHER_STEPS = 10_000_000, 1_000_000
_CONSTANTS = ("true", "false", "none")


def _env_option(text: str) -> tuple[str, Any]:
    from ttopt_nb.rl.env_options import read_literal

    name, equals, value = (part.strip() for part in text.partition("="))
    if not (equals and name.isidentifier()):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form KEY=VALUE")
    try:  # as text, "false" would count as true
        return name, read_literal(value.title() if value.lower() in _CONSTANTS else value)
    except (ValueError, SyntaxError):
        return name, value


def _episodes(text: str) -> int:
    if positive(text) > _MOST_EPISODES:
        raise argparse.ArgumentTypeError(f"there are {_MOST_EPISODES:,} unseen starts")
    return positive(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="ttopt-nb", description=__doc__)
    commands = parser.add_subparsers(required=True)
    train = commands.add_parser("train", help="train a policy and save it")
    train.set_defaults(command=_train)
    train.add_argument("env", help="a Gymnasium id, such as HalfCheetah-v5 or motor:Motor-v0")
    train.add_argument(
        "--out", type=Path, default=Path("policy.npz"), metavar="FILE", help="default: %(default)s"
    )
    train.add_argument(
        "--steps",
        type=positive,
        help="simulator steps; default: 1e7 where the physics is compiled by Numba, else 1e6",
    )
    train.add_argument(
        "--levels",
        type=positive,
        help="values of a weight; default: 3, or with --resume the file's",
    )
    train.add_argument(
        "--policy",
        choices=["auto", "toeplitz", "linear"],
        help="default: auto; toeplitz with --hidden or --activation",
    )
    train.add_argument("--hidden", type=positive, help="units in each hidden layer")
    train.add_argument("--activation", choices=["tanh", "relu"])
    train.add_argument(
        "--batch-size",
        type=positive,
        help="episodes that a search plays before it learns from them",
    )
    train.add_argument(
        "--timeout", type=float, metavar="SECONDS", help="fit the run into this time"
    )
    train.add_argument(
        "--resume", action="store_true", help="go on from the policy in --out, if any"
    )
    train.add_argument(
        "--no-bias", action="store_true", help="act in mid-range at an observation of 0"
    )
    add_engine_flag(train)
    train.add_argument("--seed", type=int, default=0)
    play = commands.add_parser("play", help="evaluate a saved policy in plain Gymnasium")
    play.set_defaults(command=_play)
    play.add_argument("file", type=Path)
    play.add_argument("--gif", type=Path, metavar="FILE", help="save one episode as a GIF")
    play.add_argument("--window", action="store_true", help="watch one episode")
    export = commands.add_parser("export", help="write a saved policy as a C99 header")
    export.set_defaults(command=_export)
    export.add_argument("file", type=Path)
    export.add_argument("--out", type=Path, metavar="FILE", help="default: the file's name with .h")
    export.add_argument("--integer", action="store_true", help="in integers alone; also plays that")
    export.add_argument(
        "--prefix", default="policy", help="of its names in C; default: %(default)s"
    )
    for command in (play, export):
        command.add_argument("--env", help="a Gymnasium id; default: the one it was trained on")
    for command in (train, play, export):
        command.add_argument(
            "--episodes", type=_episodes, default=50, help="unseen starts to evaluate on"
        )
        command.add_argument(
            "--env-option",
            type=_env_option,
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help="an argument of the task; VALUE is a Python literal, or else text",
        )
    return parser


def _report(task: str, policy: Any, episodes: int, kind: str = "") -> None:
    from ttopt_nb.rl.rollouts.plain import unseen_returns
    from ttopt_nb.rl.tasks import uses_stand_in

    returns = unseen_returns(task, policy, episodes)
    if uses_stand_in(task):
        kind += " (in this package's lander, as Box2D is not installed)"
    print(
        f"{task}: return {returns.mean():.1f} ± {returns.std():.1f} "
        f"on {episodes} unseen starts{kind}"
    )


def _save_curve(curve: Any, path: Path) -> None:
    from ttopt_nb.scripts.figures import colour, panels

    figure, (panel,) = panels(["The search's estimate; the last point is measured"], 1)
    panel.step(*curve.T, where="post", color=colour("train"), marker=".")
    panel.set(xlabel="simulator steps", ylabel="return")
    if not is_replaceable(path, PNG):
        path = free_name(path, "new")
    write_figure(path, figure)
    print(f"Saved {path}")


def _resumed(flags: argparse.Namespace) -> dict[str, Any]:
    """The options that the file in --out decides. The first command may be given again."""
    from ttopt_nb.rl import load_policy
    from ttopt_nb.rl.network import ACTIVATIONS
    from ttopt_nb.rl.tasks import full_id
    from ttopt_nb.rl.training.checkpoint import is_for_task

    start = load_policy(flags.out)
    hidden, activation = start.network.widths[1:-1].tolist(), ACTIVATIONS[start.network.relu]
    if hidden and (
        flags.hidden not in (None, *hidden) or flags.activation not in (None, activation)
    ):
        raise ValueError(
            f"--resume keeps the shape of {flags.out}: hidden layers of {hidden} {activation} units"
        )
    stored = start.env_options if is_for_task(start, full_id(flags.env)) or not start.task else {}
    return {
        "start": start,
        "policy": flags.policy or "toeplitz",  # any but "auto" leaves the choice to the start
        "hidden": None,
        "activation": None,
        "env_options": stored | dict(flags.env_option),
    }


def _usual_steps(flags: argparse.Namespace, env_options: dict[str, Any]) -> int:
    """Our own physics plays ten times the steps in less time than MuJoCo or Gymnasium."""
    from ttopt_nb.rl.env_options import checked_options
    from ttopt_nb.rl.rollouts.engines import engine_for

    with warnings.catch_warnings(action="ignore"):  # training makes the engine again, and warns
        engine = engine_for(flags.env, flags.engine, checked_options(env_options))
    return _OTHER_STEPS if engine.name in ("mujoco", "gymnasium") else _COMPILED_STEPS


def _train(flags: argparse.Namespace) -> int:
    from ttopt_nb.rl import train
    from ttopt_nb.rl.training.checkpoint import curve_path

    names = "levels", "hidden", "activation", "engine", "batch_size", "timeout"
    options: dict[str, Any] = {name: getattr(flags, name) for name in names}
    options |= {
        "policy": flags.policy or ("toeplitz" if flags.hidden or flags.activation else "auto"),
        "env_options": dict(flags.env_option),
        "checkpoint": flags.out,
        "bias": False if flags.no_bias else None,
    }
    if flags.resume and flags.out.exists():
        options |= _resumed(flags)
    options["steps"] = flags.steps or _usual_steps(flags, options["env_options"])
    try:
        result, status = train(flags.env, rng=flags.seed, progress=True, **options), 0
    except KeyboardInterrupt as interrupt:
        result, status = getattr(interrupt, "result", None), 130
        if result is None or result.checkpoint is None:
            raise
        print("Interrupted; keeping the best policy so far.", file=sys.stderr)
    print(f"Saved {result.checkpoint}")
    _save_curve(result.curve, curve_path(result.checkpoint))
    _report(flags.env, result.policy, flags.episodes)
    return status


def _policy_of(flags: argparse.Namespace) -> Any:
    from ttopt_nb.rl import load_policy

    policy = load_policy(flags.file)
    return dataclasses.replace(policy, env_options=policy.env_options | dict(flags.env_option))


def _task_of(flags: argparse.Namespace, policy: Any) -> str:
    from ttopt_nb.rl.tasks import stored_task

    if not (flags.env or policy.task):
        raise ValueError(f"{flags.file} was trained on a task without an id; name one with --env")
    return flags.env or stored_task(policy.task)


def _play(flags: argparse.Namespace) -> int:
    from ttopt_nb.rl.rendering import save_gif, show_in_window

    policy = _policy_of(flags)
    task = _task_of(flags, policy)
    if flags.gif:
        require_replaceable(flags.gif, GIF)
    _report(task, policy, flags.episodes)
    if flags.gif:
        save_gif(task, policy, flags.gif)
        print(f"Saved {flags.gif}")
    if flags.window:
        show_in_window(task, policy)
    return 0


def _export(flags: argparse.Namespace) -> int:
    from ttopt_nb.rl.export.c_text import HEADER_FILE
    from ttopt_nb.rl.export.fixed_point import FixedPolicy
    from ttopt_nb.rl.export.floats import float_header
    from ttopt_nb.rl.export.integers import integer_header
    from ttopt_nb.rl.rollouts.plain import observed_ranges

    policy, out = _policy_of(flags), flags.out or flags.file.with_suffix(".h")
    require_replaceable(out, HEADER_FILE)
    if flags.integer:
        ranges = policy.ranges
        if ranges is None:
            ranges = observed_ranges(_task_of(flags, policy), policy, _RANGE_EPISODES)
        fixed = FixedPolicy(policy, ranges)
        header, size = integer_header(fixed, flags.prefix)
    else:
        header, size = float_header(policy, flags.prefix)
    write_file(out, header.encode(), HEADER_FILE)
    print(f"Saved {out}: its weights and scales take {size} bytes")
    if flags.integer:
        try:
            task = _task_of(flags, policy)
        except ValueError as reason:
            print(f"It was not played: {reason}")
            return 0
        _report(task, policy, flags.episodes, ", in floats")
        _report(task, fixed, flags.episodes, ", in integers")
    return 0


def _print_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    tqdm.write(f"ttopt-nb: {message}", file=sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    flags = _parser().parse_args(arguments)
    # For an id such as motor:Motor-v0, beside motor.py. No other id runs the folder's code.
    if ":" in (flags.env or "") and os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _print_warning
            return int(flags.command(flags))
    except (ValueError, OSError, MemoryError) as error:
        print(f"ttopt-nb: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
