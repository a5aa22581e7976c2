"""What a console prints around a matrix: prompts, sizes, types, a scale, and signs of omission."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from casite.errors import warn
from casite.matrix.stored import StoredMatrix
from casite.tables import cells
from casite.tables.grid import TableError

_PROMPT = re.compile(
    r"(?:>{1,3}|julia>|octave:\d+>|In ?\[\d+\]:=?)(?: +(?=[A-Za-z(\[{])| *$)|>>> ?"
)
_CONTINUED = re.compile(r"(?:\+|\.\.\.| +\.\.\.:) ")
_OUTPUT = re.compile(r"Out ?\[\d+\](?://\w+)?[:=] ?")
_ASSIGNED = re.compile(r"\s*[A-Za-z_][\w.]* *=\s*")
# Lines that give the size: those of Julia, R's Matrix, pandas, SciPy and Octave.
_SIZES = [
    re.compile(pattern)
    for pattern in (
        r"(\d+)×(\d+) (?:Named )?[\w.]*(?:Matrix|Array|adjoint|transpose|[Dd]iagonal).*",
        r"(\d+) x (\d+) (?:\w+ )?Matrix of class .*",
        r"\[(\d+) rows x (\d+) columns\]",
        r"with \d+ stored elements and shape \((\d+), (\d+)\)>",
        r"Compressed Column Sparse \(rows = (\d+), cols = (\d+),.*",
        r"(\d+)[×x](\d+) sparse \w+ matrix.*",
    )
]
_ENTRIES = re.compile(r"with (\d+) (?:stored|entries)|nnz = (\d+)|\((\d+) nonzeros\)")
_TYPE = r"(?:<\w+>|(?:Float|Int|String)\d*\??|Any|Symbol|[fiu](?:8|16|32|64)|str|cat)"
_DECORATION = re.compile(
    r"<\w[\w ]* sparse (?:array|matrix) of dtype .*|Coords\s+Values"  # SciPy
    r"|(?:Name: .*, )?(?:Length: \d+, )?dtype: \w+"  # a pandas Series
    r"|\d+[×x]\d+ (?:DataFrame|table)|shape: \(\d+, \d+\)|Key: <.*>"
    r"|[─═┼┌┐└┘┬┴╞╡╪├┤╌ ]+|_{2}[_ ]*"
    r"|\\(?:begin|end)\{.*|\\(?:hline|toprule|midrule|bottomrule|\[|\])|\$\$"  # LaTeX
    r"|(?:import|from) (?:numpy|scipy|pandas|networkx|sympy|torch|fractions)\b[\w., *]*"
    r"|library\(\w+\)|using (?:LinearAlgebra|SparseArrays|DataFrames)[\w, ]*"
)
_LATEX_MATRIX = re.compile(r"(?s)\\begin\{([pbB]?matrix)\}(.*?)\\end\{\1\}")
_LATEX_AROUND = re.compile(r"(?:[\s$.,]|\\[\[\]]|\\(?:begin|end)\{equation\*?\}|[\w\\{}]+ *=)*+")
_LATEX_FRACTION = re.compile(r"\\[dt]?frac\{(\d+)\}\{(\d+)\}")
_END_NODES = re.compile(r"^\s*EndNodes(?=\s)")  # MATLAB's one heading for two columns
_TYPES = re.compile(rf"(?:[\s│┆]*{_TYPE}\b>?(?<!>>)|[\s│┆]*<\w+>){{2,}}+[\s│]*")
_SCALE = re.compile(r"(1\.0+e[+-]\d{2,3}) +\*")
_MARKOVCHAIN = re.compile(r"The transition matrix +\(by (rows|cols)\) +is defined as follows:")
_OMISSION = re.compile(
    r"# (?:ℹ|i|…|\.\.\.) (?:with )?[\d,]+ more (?:row|variable)|\[ reached .*max|\d+ \w+ omitted"
    r"|.*\b(?:rows?|columns?) omitted$|\.+ ?suppressing \d+|:\s+:$"
)
_DOTS = ("..", "…", "⋮", "⋱", "⋯")
_ROUNDED_AWAY = re.compile(r"(?<![\d.])0\.0000(?![\de])")


def shortened(line: int) -> TableError:
    return TableError(
        f"line {line} shows that part of the matrix was left out when it was printed. Save the "
        "whole of it, as with numpy.savetxt, to_csv, write.csv or writematrix."
    )


@dataclass
class Paste:
    """The `text` that is left, with its lines where they were, and what the rest of it said."""

    text: str = ""
    scale: float = 1.0
    orientation: str | None = None
    shape: tuple[int, int] | None = None
    entries: int | None = None
    notes: list[str] = field(default_factory=list)

    def apply(self, table: StoredMatrix) -> StoredMatrix:
        """The table as its surroundings say that it is meant."""
        matrix = table.matrix
        if sparse.issparse(matrix):
            if self.entries not in (None, matrix.nnz):
                raise TableError(f"it declares {self.entries} entries, and holds {matrix.nnz}.")
            if self.entries is not None and self.shape and self.shape != matrix.shape:
                self.notes.append("States that have no entry are left out.")
        elif self.shape and (
            self.shape[0] != len(matrix) or self.shape[1] - matrix.shape[1] not in (0, 1)
        ):  # one column may have held the labels
            raise TableError(
                "it declares {} rows and {} columns, and holds {} and {}.".format(
                    *self.shape, *matrix.shape
                )
            )
        with np.errstate(over="ignore"):
            return replace(
                table,
                matrix=matrix if self.scale == 1 else matrix * self.scale,
                orientation=self.orientation or table.orientation,
                notes=(*self.notes, *table.notes),
            )


def clean(text: str) -> Paste:
    """Take away what surrounds the numbers."""
    paste, lines, matlab = Paste(), _output(_without_latex(text).split("\n")), False
    for k, line in enumerate(lines):
        bare, kept = line.strip(), ""
        if _OMISSION.match(bare):
            raise shortened(k + 1)
        if size := next(filter(None, (form.fullmatch(bare) for form in _SIZES)), None):
            paste.shape = int(size[1]), int(size[2])
            if (entries := _ENTRIES.search(bare)) and not bare.endswith("entries:"):
                paste.entries = int(entries[entries.lastindex or 0])
        elif scale := _SCALE.fullmatch(bare):
            if paste.notes or any(re.search(r"\d\.\d", above) for above in lines[:k]):
                raise TableError(f"line {k + 1}: a scale factor must stand above the only matrix.")
            paste.scale, matlab = float(scale[1]), True
            paste.notes.append(f"Multiplied every entry by {scale[1]}, as line {k + 1} says.")
        elif by := _MARKOVCHAIN.fullmatch(bare):
            paste.orientation = "rows" if by[1] == "rows" else "columns"
            if any("dimensional discrete" in above for above in lines[max(0, k - 3) : k]):
                if paste.shape:
                    raise TableError(f"line {k + 1} begins a second chain.")
                count = re.findall(r"(\d+) +- dimensional", "\n".join(lines[:k]))
                paste.shape = (int(count[-1]),) * 2 if count else None
                lines[:k] = [""] * k
        elif not (_DECORATION.fullmatch(bare) or _TYPES.fullmatch(bare)):
            matlab = matlab or bare.startswith("Columns 1 ") or bool(_ASSIGNED.fullmatch(line))
            kept = _undecorated(line)
        lines[k] = kept
    paste.text = "\n".join(lines)
    if matlab and _ROUNDED_AWAY.search(paste.text):
        warn(
            "MATLAB prints 0.0000 for a number that is small but not zero. It is read as 0, "
            "which may change the answer. Save the matrix with save or writematrix instead."
        )
    return paste


def _without_latex(text: str) -> str:
    """A lone matrix environment as rows of cells. Anything around it but its name is refused."""
    if "\\" not in text:
        return text
    text = _LATEX_FRACTION.sub(r"\1/\2", text)
    if not (found := _LATEX_MATRIX.search(text)):
        return text
    before, after = text[: found.start()], text[found.end() :]
    if not _LATEX_AROUND.fullmatch(before.rpartition("\n")[2] + after.partition("\n")[0]):
        raise TableError("its LaTeX matrix is part of a formula, and nothing is computed.")
    rows = re.sub(r"\\\\[ \t]*\n?", "\n", found[2]).replace("&", "\t")
    above, below = before[: before.rfind("\n") + 1], after.partition("\n")[2]
    return f"{above}{rows}\n{below}"


def _output(lines: list[str]) -> list[str]:
    """What was printed; or else, if no number was, what was typed."""
    for mark in ("#>", "##"):  # R's reprex and knitr
        marked = [line.startswith(f"{mark} ") for line in lines]
        rest = (line for line, is_marked in zip(lines, marked, strict=True) if not is_marked)
        if sum(marked) > 1 and (mark == "#>" or not any(re.search(r"\d", line) for line in rest)):
            return [line[3:] * is_marked for line, is_marked in zip(lines, marked, strict=True)]
    typed, printed, typing = [], [], None
    for line in lines:
        typing = _PROMPT.match(line) or (_CONTINUED.match(line) if typing else None)
        output = _OUTPUT.match(line)
        typed.append(line[typing.end() :] if typing else line)
        printed.append("" if typing else line[output.end() :] if output else line)
    opened = next(
        (line for line, left in zip(typed, printed, strict=True) if line and not left), ""
    )
    unfinished = opened.count("[") > opened.count("]") and not any("=" in line for line in printed)
    return printed if any(re.search(r"\d", line) for line in printed) and not unfinished else typed


def _undecorated(line: str) -> str:
    line = _END_NODES.sub("from  to", line)
    if not line.isascii():
        if line.count("│") == 1:  # Julia: a DataFrame's row number, or a named array's label
            margin, _, rest = line.partition("│")
            numbered = margin.strip() == "Row" or re.match(r" +\d+ $", margin)
            line = rest if numbered else f"{' ' if '╲' in margin else margin} {rest}"
        line = line.replace("│", "|").replace("┆", "|")
    if "&" in line and (line.rstrip().endswith("\\\\") or re.fullmatch(r"[-+./\deE &]+", line)):
        return line.rstrip().removesuffix("\\\\").replace("&", "\t")
    return line


def refuse_elision(lines: list[str]) -> None:
    """Dots in place of cells mean that only the corners of a matrix were printed."""
    counted = [k for k, line in enumerate(lines) if re.match(r" *\d+: ", line)]
    if counted and (
        gap := [k for k in range(counted[0], counted[-1]) if lines[k].strip() == "---"]
    ):
        raise shortened(gap[0] + 1)  # R's data.table
    for number, line in enumerate(lines, 1):
        if not any(dots in line for dots in _DOTS) or line.lstrip().startswith(("#", "% ")):
            continue
        parts = re.split(r"[,;|\t]" if re.search(r"[,;|\t]", line) else r"\s+", line.strip())
        words = [word for part in parts if (word := part.strip(" []"))]
        others = [word for word in words if word not in (*_DOTS, "...")]
        numbers = any(cells.parse(word)[0] >= cells.NUMBER for word in others)
        if len(others) < len(words) and (numbers or not others):
            raise shortened(number)
