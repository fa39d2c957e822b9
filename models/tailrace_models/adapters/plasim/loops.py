"""Rewriting Fortran's WHERE blocks as loops, which gives the same numbers sooner.

gfortran makes a masked pass over the whole grid for each statement of a block, and does not
vectorise it. One pass that tests each cell once is much quicker, above all where few cells rain.
"""

import re
from collections.abc import Collection

_OPENING = re.compile(r"\s*where\s*(\(.*\))\s*$", re.I)
_OTHERWISE = re.compile(r"\s*else\s*where\s*(\(.*\))?\s*$", re.I)
_CLOSING = re.compile(r"\s*end\s*where\s*$", re.I)
_ASSIGNED = re.compile(r"\s*(\w+)\(:[^=]*=")
_NOT_BY_CELL = re.compile(r":|\b(sum|any|all|count|m(ax|in)(val|loc)|size|where)\s*\(", re.I)
_CELL = "jcell"


def with_loops(source: str, needless: Collection[str] = ()) -> str:
    """Only blocks that plainly work cell by cell along the first dimension are rewritten.

    They lose the masks that are `needless`, without which they can be vectorised.
    """
    arrays = {name.lower() for name in re.findall(r"(\w+)\(:", source)}
    vectors = {name.lower() for name in re.findall(r"(\w+)\(:\)", source)}
    written: list[str] = []
    block: list[str] = []
    depth = 0
    for text, statement in _statements(source):
        depth += bool(_opens(statement))
        (block if depth else written).append(text)
        if depth and _CLOSING.match(statement) and not (depth := depth - 1):
            whole = "".join(block)
            written.append(_as_loop(whole, arrays, vectors, needless) or whole)
            block = []
    return "".join(written + block)


def _statements(source: str) -> list[tuple[str, str]]:
    """Each as it was written, and as one line without comments."""
    found, text, joined = [], "", ""
    for line in source.splitlines(keepends=True):
        code = line.partition("!")[0].strip()
        text, joined = text + line, joined + code.removeprefix("&")
        if joined.endswith("&"):
            joined = joined[:-1] if code else joined
        elif code or not joined:
            found.append((text, joined))
            text = joined = ""
    return [*found, (text, joined)]


def _opens(statement: str) -> str | None:
    """The mask of a block, as against that of a single statement."""
    if not (match := _OPENING.match(statement)):
        return None
    depth = 0
    for sign in match[1][:-1]:
        if not (depth := depth + (sign == "(") - (sign == ")")):
            return None
    return match[1]


def _as_loop(
    block: str, arrays: set[str], vectors: set[str], needless: Collection[str]
) -> str | None:
    def indexed(bare: re.Match[str]) -> str:
        name = bare[0].lower()
        return f"{name}({_CELL})" if name in vectors else f"{name}:" if name in arrays else bare[0]

    lines, first = [], None
    for _, statement in _statements(block):
        if mask := _opens(statement):
            line = f"if {'(.true.)' if mask in needless else mask} then"
        elif other := _OTHERWISE.match(statement):
            line = f"else if {other[1]} then" if other[1] else "else"
        elif _CLOSING.match(statement):
            line = "end if"
        elif assigned := _ASSIGNED.match(statement):
            line, first = statement, first or assigned[1]
        elif statement:
            return None
        else:
            continue
        line = re.sub(r"(?<![\w.])[a-z]\w*\b(?!\s*\()", indexed, line, flags=re.I)
        line = line.replace("(:", f"({_CELL}")
        if _NOT_BY_CELL.search(line):
            return None
        lines.append(line)
    loop = [f"do {_CELL} = 1, size({first}, 1)", *lines, "end do"]
    return "\n".join(["block", f"integer :: {_CELL}", *loop, "end block\n"]) if first else None
