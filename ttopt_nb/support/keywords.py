"""Options are declared once, as the keyword-only fields of a dataclass."""

import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar, cast

_Function = TypeVar("_Function", bound=Callable[..., Any])


@functools.cache
def keywords_of(owner: type) -> dict[str, inspect.Parameter]:
    parameters = inspect.signature(owner).parameters
    return {name: each for name, each in parameters.items() if each.kind == each.KEYWORD_ONLY}


def takes_keywords_of(*owners: type) -> Callable[[_Function], _Function]:
    """For a function with `**options`: they are checked, and shown in its signature.

    In its docstring, `{options}` stands for all but the first paragraph of the owners' own.
    """

    def decorate(function: _Function) -> _Function:
        own = inspect.signature(function)
        more = [each for owner in owners for each in keywords_of(owner).values()]
        signature = own.replace(parameters=[*list(own.parameters.values())[:-1], *more])

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            if unknown := keywords.keys() - signature.parameters.keys():
                name = function.__qualname__
                raise TypeError(f"{name}() got an unexpected keyword argument {min(unknown)!r}")
            return function(*arguments, **keywords)

        text = "\n".join((inspect.getdoc(owner) or "").partition("\n\n")[2] for owner in owners)
        checked.__doc__ = (inspect.getdoc(function) or "").replace(
            "    {options}", textwrap.indent(text, "    ")
        )
        vars(checked)["__signature__"] = signature
        return cast(_Function, checked)

    return decorate
