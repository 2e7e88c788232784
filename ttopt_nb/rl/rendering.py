"""Showing a policy's episode in a window or as a GIF, for `ttopt-nb play`."""

import contextlib
import io
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from PIL import Image

from ttopt_nb.rl.player import UNSEEN_STARTS
from ttopt_nb.rl.policy import Policy
from ttopt_nb.rl.rollouts.plain import rewards
from ttopt_nb.rl.tasks import make_env, quiet_mujoco
from ttopt_nb.support.files import GIF, SIGNATURE, write_file

_GIF_FRAMES = 250
_ADVICE = (
    "A window needs a screen. To make a GIF of a MuJoCo task without one, install OSMesa "
    "(Debian and Ubuntu: apt-get install libosmesa6) and set MUJOCO_GL=osmesa."
)


def _follow_the_body(renderer: Any) -> None:
    """Gymnasium's default camera stands still, so a runner would leave the picture at once."""
    import mujoco

    track = mujoco.mj_name2id(renderer.model, mujoco.mjtObj.mjOBJ_CAMERA, "track")
    if track >= 0:
        renderer.camera_id = track  # a window reads only the settings below
        renderer.default_cam_config = {"type": mujoco.mjtCamera.mjCAMERA_FIXED, "fixedcamid": track}


@contextlib.contextmanager
def rendered_env(task: str, policy: Policy, mode: str) -> Iterator[Any]:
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
        raise OSError(f"cannot render {task}: there is no screen. {_ADVICE}")
    if no_screen:
        os.environ.setdefault("SDL_VIDEODRIVER", "dummy")  # or pygame's search prints errors
    if opengl and not any("camera" in option for option in policy.env_options):
        _follow_the_body(renderer)
    try:
        with env, quiet_mujoco():
            yield env
    except Exception as error:
        advice = f". {_ADVICE}" if opengl else ""
        raise OSError(f"cannot render {task}: {type(error).__name__}: {error}{advice}") from error


def save_gif(task: str, policy: Policy, path: Path) -> None:
    """The beginning of the episode from the first unseen start."""
    with rendered_env(task, policy, "rgb_array") as env:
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


def show_in_window(task: str, policy: Policy) -> None:
    with rendered_env(task, policy, "human") as env:
        for _ in rewards(env, policy, UNSEEN_STARTS[0]):
            pass
