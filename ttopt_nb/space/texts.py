"""Names and labels as the texts that stand for them in a journal."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any


def text_of(label: Any) -> str:
    """On one line, the same in every process, and nothing that a spreadsheet would run."""
    if isinstance(label, set | frozenset):
        label = sorted(label, key=repr)
    text = label if isinstance(label, str) else re.sub(r" at 0x[0-9a-fA-F]+", "", repr(label))
    text = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def distinct_texts(labels: Iterable[Any], numbered: bool = True) -> list[str]:
    """A repeat gets an underscore. The next gets a number too, or else another underscore."""
    texts: dict[str, None] = {}
    repeats = Counter[str]()
    for label in labels:
        text = first = text_of(label)
        while text in texts:
            repeats[first] += 1
            text = f"{first}_{repeats[first]}" if numbered and repeats[first] > 1 else text + "_"
        texts[text] = None
    return list(texts)
