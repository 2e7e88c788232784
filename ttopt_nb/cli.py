"""The `ttopt-nb` command: train a quantized policy, play a saved one, or export it as C."""

import argparse
import contextlib
import dataclasses
import io
import math
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ttopt_nb.scripts.flags import add_engine_flag, positive
from ttopt_nb.support.files import (
    GIF,
    PNG,
    SIGNATURE,
    free_name,
    is_replaceable,
    require_replaceable,
    write_figure,
    write_file,
)

_GIF_FRAMES, _RANGE_EPISODES = 250, 5
_NO_ID = "{} was trained on a task without an id; name one with --env"
_CONSTANTS = ("true", "false", "none")
_RENDERING_HELP = (
    "A window needs a screen. To make a GIF of a MuJoCo task without one, install OSMesa "
    "(Debian and Ubuntu: apt-get install libosmesa6) and set MUJOCO_GL=osmesa."
)


def _env_option(text: str) -> tuple[str, Any]:
    from ttopt_nb.rl.tasks import read_literal

    name, equals, value = (part.strip() for part in text.partition("="))
    if not (equals and name.isidentifier()):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form KEY=VALUE")
    try:  # as text, "false" would count as true
        return name, read_literal(value.title() if value.lower() in _CONSTANTS else value)
    except (ValueError, SyntaxError):
        return name, value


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
        "--steps", type=positive, default=1_000_000, help="simulator steps; default: 1e6"
    )
    train.add_argument("--levels", type=positive, help="values of a weight; default: 3")
    train.add_argument(
        "--policy",
        choices=["auto", "toeplitz", "linear"],
        help="default: auto; toeplitz with --hidden or --activation",
    )
    train.add_argument("--hidden", type=positive, help="units in each hidden layer")
    train.add_argument("--activation", choices=["tanh", "relu"])
    train.add_argument("--batch-size", type=positive, help="episodes that are played at once")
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
            "--episodes", type=positive, default=50, help="unseen starts to evaluate on"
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

    returns = unseen_returns(task, policy, episodes)
    print(
        f"{task}: return {returns.mean():.1f} ± {returns.std():.1f} "
        f"on {episodes} unseen starts{kind}"
    )


def _save_curve(curve: Any, path: Path) -> None:
    from ttopt_nb.scripts.figures import colour, panels

    figure, (panel,) = panels(["Validation return of the best policy so far"], 1)
    panel.step(*curve.T, where="post", color=colour("train"), marker=".")
    panel.set(xlabel="simulator steps", ylabel="return")
    if not is_replaceable(path, PNG):
        path = free_name(path, "new")
    write_figure(path, figure)
    print(f"Saved {path}")


def _train(flags: argparse.Namespace) -> int:
    from ttopt_nb.rl import load_policy, train
    from ttopt_nb.rl.policy import grid_of

    names = "steps", "levels", "hidden", "activation", "engine", "batch_size", "timeout"
    options: dict[str, Any] = {name: getattr(flags, name) for name in names}
    options |= {
        "policy": flags.policy or ("toeplitz" if flags.hidden or flags.activation else "auto"),
        "env_options": dict(flags.env_option),
        "checkpoint": flags.out,
        "bias": not flags.no_bias,
    }
    if flags.resume and flags.out.exists():
        start = options["start"] = load_policy(flags.out)
        options |= {"policy": flags.policy or "toeplitz", "hidden": None, "activation": None}
        options["env_options"] = start.env_options | options["env_options"]
        options["levels"] = flags.levels or max(len(grid_of(start.weights)[0]), 2)
    options["levels"] = options["levels"] or 3
    try:
        result, status = train(flags.env, rng=flags.seed, progress=True, **options), 0
    except KeyboardInterrupt as interrupt:
        result, status = getattr(interrupt, "result", None), 130
        if result is None or result.validation_return == -np.inf:
            raise
        print("Interrupted; keeping the best policy so far.", file=sys.stderr)
    if result.validation_return == -np.inf:
        raise ValueError(f"every episode of {flags.env} diverged, so nothing was saved")
    print(f"Saved {result.checkpoint}")
    _save_curve(result.curve, flags.out.with_name(f"{flags.out.stem}.curve.png"))
    _report(flags.env, result.policy, flags.episodes)
    return status


def _follow_the_body(renderer: Any) -> None:
    """Gymnasium's default camera stands still, so a runner would leave the picture at once."""
    import mujoco

    track = mujoco.mj_name2id(renderer.model, mujoco.mjtObj.mjOBJ_CAMERA, "track")
    if track >= 0:
        renderer.camera_id = track  # a window reads only the settings below
        renderer.default_cam_config = {"type": mujoco.mjtCamera.mjCAMERA_FIXED, "fixedcamid": track}


@contextlib.contextmanager
def _rendering(task: str, policy: Any, mode: str) -> Iterator[Any]:
    from ttopt_nb.rl.tasks import make_env, quiet_mujoco

    with make_env(task, **policy.env_options) as plain:
        if mode not in (modes := plain.metadata.get("render_modes") or []):
            raise ValueError(
                f"cannot render {task}: its render_modes are {modes}, without {mode!r}"
            )
    env = make_env(task, **policy.env_options | {"render_mode": mode})
    no_screen = sys.platform == "linux" and not {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)
    renderer = getattr(env.unwrapped, "mujoco_renderer", None)
    opengl = renderer is not None
    offscreen = os.environ.get("MUJOCO_GL") in ("osmesa", "egl") or not opengl
    # Checked beforehand, since OpenGL's libraries may abort the process instead of raising.
    if no_screen and (mode == "human" or not offscreen):
        raise OSError(f"cannot render {task}: there is no screen. {_RENDERING_HELP}")
    if no_screen:
        os.environ.setdefault("SDL_VIDEODRIVER", "dummy")  # or pygame's search prints errors
    if opengl and not any("camera" in option for option in policy.env_options):
        _follow_the_body(renderer)
    try:
        with env, quiet_mujoco():
            yield env
    except Exception as error:
        advice = f". {_RENDERING_HELP}" if opengl else ""
        raise OSError(f"cannot render {task}: {type(error).__name__}: {error}{advice}") from error


def _save_gif(task: str, policy: Any, path: Path) -> None:
    from PIL import Image

    from ttopt_nb.rl.player import UNSEEN_STARTS
    from ttopt_nb.rl.rollouts.plain import rewards

    with _rendering(task, policy, "rgb_array") as env:
        rate = env.metadata.get("render_fps") or 30
        stride = math.ceil(rate / 25)  # viewers slow down GIFs with very short frames
        steps = zip(
            range(stride * _GIF_FRAMES), rewards(env, policy, UNSEEN_STARTS[0]), strict=False
        )
        frames = [Image.fromarray(env.render()) for step, _ in steps if step % stride == 0]
    content = io.BytesIO()
    frames[0].save(
        content,
        "GIF",
        save_all=True,
        append_images=frames[1:],
        duration=1000 * stride / rate,
        loop=0,
        comment=SIGNATURE,
    )
    write_file(path, content.getvalue(), GIF)
    print(f"Saved {path}")


def _policy_and_task(flags: argparse.Namespace) -> tuple[Any, str]:
    from ttopt_nb.rl import load_policy

    policy = load_policy(flags.file)
    policy = dataclasses.replace(policy, env_options=policy.env_options | dict(flags.env_option))
    return policy, flags.env or policy.task


def _play(flags: argparse.Namespace) -> int:
    from ttopt_nb.rl.player import UNSEEN_STARTS
    from ttopt_nb.rl.rollouts.plain import rewards

    policy, task = _policy_and_task(flags)
    if not task:
        raise ValueError(_NO_ID.format(flags.file))
    if flags.gif:
        require_replaceable(flags.gif, GIF)
    _report(task, policy, flags.episodes)
    if flags.gif:
        _save_gif(task, policy, flags.gif)
    if flags.window:
        with _rendering(task, policy, "human") as env:
            sum(rewards(env, policy, UNSEEN_STARTS[0]))
    return 0


def _export(flags: argparse.Namespace) -> int:
    from ttopt_nb.rl.export.c_text import HEADER_FILE
    from ttopt_nb.rl.export.fixed_point import FixedPolicy
    from ttopt_nb.rl.export.floats import float_header
    from ttopt_nb.rl.export.integers import integer_header
    from ttopt_nb.rl.rollouts.plain import observed_ranges

    (policy, task), out = _policy_and_task(flags), flags.out or flags.file.with_suffix(".h")
    require_replaceable(out, HEADER_FILE)
    if flags.integer:
        if policy.ranges is None and not task:
            raise ValueError(_NO_ID.format(flags.file) + ", for the ranges of its inputs")
        ranges = (
            observed_ranges(task, policy, _RANGE_EPISODES)
            if policy.ranges is None
            else policy.ranges
        )
        header, size = integer_header(fixed := FixedPolicy(policy, ranges), flags.prefix)
    else:
        header, size = float_header(policy, flags.prefix)
    write_file(out, header.encode(), HEADER_FILE)
    print(f"Saved {out}: its weights and scales take {size} bytes")
    if flags.integer and task:
        _report(task, policy, flags.episodes, ", in floats")
        _report(task, fixed, flags.episodes, ", in integers")
    elif flags.integer:
        print(f"It was not played: {_NO_ID.format(flags.file)}")
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    flags = _parser().parse_args(arguments)
    if os.getcwd() not in sys.path:  # for an id such as motor:Motor-v0, beside motor.py
        sys.path.append(os.getcwd())
    try:
        return int(flags.command(flags))
    except (ValueError, OSError) as error:
        print(f"ttopt-nb: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
