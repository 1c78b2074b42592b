"""Says in plain words what is wrong with JSON that a person wrote."""

import json
import re

# What the text at the error begins with, and the cure.
_MISTAKES = (
    (r"//|/\*|#|%", "JSON has no comments; remove this one"),
    (r"['‘’“”]", 'put names and text in straight double quotes, as "qpsk"'),
    (r"(True|False|None)\b", "write true, false and null in lower case"),
    (r"\(", "write lists in square brackets"),
    (r"([+-] ?[\d.]+)?[ij]\b", "write a complex number as the pair [re, im]"),
    (r"[\u00a0\u2212\u2013]", "retype this space or minus sign, which a word processor changed"),
    (r"```", "remove this line of Markdown"),
    (r"=", "put a colon between a name and its value"),
    (r"[A-Za-z_]", 'put names and text in double quotes, as "qpsk"; expressions are not allowed'),
    (r"\.|\+\d", "write numbers as 0.5 or -1, with digits around the point and no plus sign"),
)
_CURES = {
    "Expecting ',' delimiter": "a comma or a closing bracket is missing before this",
    "Expecting ':' delimiter": "put a colon between a name and its value",
    "Extra data": "more follows the closing brace; remove it, or the brace",
    "Invalid \\escape": "write a backslash as \\\\",
    "Invalid control character at": "the closing quote is missing",
    "Unterminated string starting at": "the closing quote is missing",
}
_SHOWN = 20  # characters on each side of the error


def explain(error: json.JSONDecodeError) -> str:
    """One line: where the mistake is, the text there, and how to correct it."""
    before, after = error.doc[: error.pos], error.doc[error.pos :]
    if not error.doc.strip():
        return "it is empty"
    if not after.strip():
        return "it ends before its last bracket closes; is it cut short?"
    if re.match(r",\s*[]}]", after) or (after[0] in "]}" and before.rstrip().endswith(",")):
        cure = "remove the comma before the closing bracket"
    else:
        cures = (cure for pattern, cure in _MISTAKES if re.match(pattern, after))
        cure = next(cures, _CURES.get(error.msg, error.msg.lower()))
    near = before.rpartition("\n")[2][-_SHOWN:] + after.partition("\n")[0][:_SHOWN]
    near = "".join(letter if letter.isprintable() else " " for letter in near).strip()
    return f"line {error.lineno}, column {error.colno}, at `{near}`: {cure}"
