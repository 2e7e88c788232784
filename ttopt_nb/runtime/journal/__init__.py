"""`journal=`: a text file of every call, from which a run goes on. docs/formats.md describes it.

`file.Journal` is the entry. It reads with `header` and `reader`, writes with `columns`, keeps its
bytes in `storage`, and asks `same_function` whether its values still hold. `resume` feeds a search.
"""
