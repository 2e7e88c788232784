"""Arguments of a command line, which the `ttopt-nb` command and the scripts share."""

import argparse
from collections.abc import Callable, Iterable

from ttopt_nb.support.checks import ENGINES, whole_number


def positive(text: str) -> int:
    try:
        return whole_number("it", float(text))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1") from None


def in_any_case(choices: Iterable[str]) -> Callable[[str], str]:
    """An argparse type that spells a name as it stands among the choices, if it does."""
    names = {name.lower(): name for name in choices}
    return lambda text: names.get(text.lower(), text)


def add_engine_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--engine",
        type=in_any_case(ENGINES),
        choices=ENGINES,
        default="fastest",
        help="the physics of training; default: %(default)s",
    )
