"""Tables call the default search "adaptive". Jobs and records keep its first name, "ttopt".

A variant keeps its suffix, as "adaptive-coarse" does.
"""

import re

SEARCHES = {"adaptive": "adaptive", "ttopt-paper": "paper"}  # by label: `minimize`'s method


def label_of(name: str) -> str:
    return re.sub("^ttopt(?!-paper)", "adaptive", name)


def stored_name(label: str) -> str:
    return re.sub("^adaptive", "ttopt", label)
