"""`table.tex`: the tables that `tables.markdown` has set, as a LaTeX document in booktabs."""

import itertools
import re

FIRST_LINE = "% Made by ttopt-nb."
_PREAMBLE = rf"""{FIRST_LINE} Compile it with pdflatex, or copy a table into your paper.
\documentclass{{article}}
\usepackage[margin=2cm]{{geometry}}
\usepackage{{booktabs}}
\usepackage{{graphicx}}"""
_NO_WIDER_THAN_THE_PAGE = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
_LINES_A_PAGE = 40
_SYMBOLS = {
    **{symbol: "\\" + symbol for symbol in "#$%&_{}"},
    **{symbol: "{" + symbol + "}" for symbol in "[]*"},  # after \\ these would be its arguments
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "±": r"$\pm$",
    "†": r"$\dagger$",
}
_CELL = re.compile(r"((?:\\.|[^\\|])*)\|")


def _escaped(text: str) -> str:
    text = re.sub(r"\\([\\|*<])|<br>", lambda found: found[1] or " ", text)  # undo Markdown's
    text = "".join(_SYMBOLS.get(symbol, symbol) for symbol in text)
    text = re.sub(r"-(?=-)", "-{}", text)  # --full has no dash
    return re.sub(r"(^|[ (])-(?=\d)", r"\1$-$", text)


def _text(markdown: str) -> str:
    """With its bold and its code."""
    pieces = []
    for place, piece in enumerate(re.split(r"(\*\*[^*]+\*\*|`[^`]+`)", markdown)):
        if place % 2 == 0:
            pieces.append(_escaped(piece))
        elif piece.startswith("`"):
            pieces.append(rf"\texttt{{{_escaped(piece[1:-1])}}}")
        else:
            pieces.append(rf"\textbf{{{_escaped(piece[2:-2])}}}")
    return "".join(pieces)


def _table(title: str, markdown: list[str]) -> list[str]:
    cells = [[_text(cell.strip()) for cell in _CELL.findall(line[1:])] for line in markdown]
    header, _, *lines = (" & ".join(line) + r" \\" for line in cells)
    latex = []
    for first in range(0, len(lines), _LINES_A_PAGE):
        latex += [
            r"\begin{table}[!ht]",
            r"\centering",
            rf"\caption{{{_text(title)}{' (continued)' if first else ''}}}",
            r"\smallskip",
            _NO_WIDER_THAN_THE_PAGE,
            rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}",
            r"\toprule",
            header,
            r"\midrule",
            *lines[first : first + _LINES_A_PAGE],
            r"\bottomrule",
            r"\end{tabular}}",
            r"\end{table}",
        ]
    return latex


def _unknown_letters(text: str) -> list[str]:
    """pdflatex stops at a letter that its fonts lack. These lines make it print the number."""
    letters = sorted({ord(letter) for letter in text if not letter.isascii()})
    lacking = [letter for letter in letters if chr(letter).lower() not in "àáâäçèéêëíîïñóôöøúùûüåß"]
    return [rf"\DeclareUnicodeCharacter{{{letter:04X}}}{{[U+{letter:04X}]}}" for letter in lacking]


def latex_document(heading: str, markdown: str) -> str:
    """Each title starts a page, which has its table and the note under it."""
    body, title = [_text(heading), ""], ""
    lines = markdown.split("\n")
    for in_table, group in itertools.groupby(lines, lambda line: line.startswith("|")):
        if in_table:
            body += _table(title, list(group))
            continue
        for line in filter(None, group):
            if line.startswith("## "):
                body += [r"\clearpage"] if title else []
                title = line.removeprefix("## ")
            else:
                body += ["", _text(line), ""]
    document = "\n".join([r"\begin{document}", *body, r"\end{document}"])
    return "\n".join([_PREAMBLE, *_unknown_letters(document), document, ""])
