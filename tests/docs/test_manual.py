"""Runs what the README and the manual tell a reader to type.

Each Python snippet runs alone, in an empty folder. A page's commands run in order, in one folder,
into which any snippet whose first line is a comment like `# mine.py` is saved. What needs a radio,
a cluster or a window is only parsed, and so is a command on `capture`, which stands for what the
reader's radio recorded. Lines that install or build are passed over.
"""

import ast
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio.arraysync.cli import _parser

from support.command import arraysync_command

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "python" / "arraysync"
PAGES = {
    str(path.relative_to(ROOT)): path.read_text()
    for path in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
}
OPENS_A_RADIO = re.compile(r"\b(radio_source|radio_sink|usrp_source|base_station|uhd|soapy)\b")
ONLY_PARSED = re.compile(r"--device|--scheduler|--help|companion|monitor|capture\S*")
SHELL_TOOLS = {"cat", "cmp", "cp", "echo", "head", "printf", "python3", "seq", "tshark"}


def blocks(page, language):
    pattern = rf"^( *)```{language}\n(.*?)^ *```"
    for match in re.finditer(pattern, PAGES[page], re.MULTILINE | re.DOTALL):
        line = PAGES[page].count("\n", 0, match.start()) + 1
        yield line, re.sub(f"(?m)^{match[1]}", "", match[2])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("examples", "README.md", "LICENSE"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "source",
    [pytest.param(code, id=f"{page}:{n}") for page in PAGES for n, code in blocks(page, "python")],
)
def test_snippet(source, folder):
    code = compile(source, "snippet", "exec")
    if not OPENS_A_RADIO.search(source):
        exec(code, {"__name__": "snippet"})


def run_line(line):
    program, *words = shlex.split(line, comments=True) or [""]
    ours = program in ("arraysync", "./run") and words[0] not in ("test", "lint", "python")
    runs = not any(map(ONLY_PARSED.fullmatch, words))
    if program in SHELL_TOOLS or (ours and {"|", ">", "<"} & set(words)):
        if runs:
            python = shlex.quote(sys.executable)
            line = re.sub(r"(^|\| )(arraysync|\./run) ", r"\1python3 -m gnuradio.arraysync ", line)
            script = f'python3() {{ {python} "$@"; }}; {line}'
            subprocess.run(["bash", "-o", "pipefail", "-c", script], check=True)
    elif ours and not runs:
        _parser().parse_args([word for word in words if word != "--help"])
        assert all(Path(word).exists() for word in words if word.startswith("examples/")), line
    elif ours:
        if words[0] == "simulate":  # Its own tests check the numbers.
            words += ["--frames", "1", "--workers", "1"]
        outcome = arraysync_command(*words)
        assert outcome.status == 0, f"{line}\n{outcome.err}"


@pytest.mark.parametrize("page", [page for page in PAGES if any(blocks(page, "sh"))])
def test_commands(page, folder):
    for _, code in blocks(page, "python"):
        if name := re.match(r"# (\w+\.py)\b", code):
            (folder / name[1]).write_text(code)
    for _, script in blocks(page, "sh"):
        for line in script.replace("\\\n", "").splitlines():
            run_line(line)


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", PAGES[page], flags=re.DOTALL)
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose):
        path = (ROOT / page).parent / target if target else ROOT / page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text())
            anchors = {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}
            assert anchor in anchors, f"{target}#{anchor}"


def test_the_readme_lists_every_page():
    table = PAGES["README.md"].partition("## The manual")[2]
    assert [page for page in PAGES if f"({page})" not in table] == ["README.md"]


def test_the_architecture_names_real_places():
    places = re.findall(r"`([\w./]*(?:/|\.py))`", PAGES["docs/architecture.md"])
    paths = [ROOT / place[1:] if place[0] == "/" else PACKAGE / place for place in places]
    assert len(paths) > 50
    assert [path for path in paths if not path.exists()] == []


def test_every_kind_of_reason_is_explained():
    sources = [*(PACKAGE / "backend").glob("*.py"), *(PACKAGE / "receivers").rglob("*.py")]
    texts = [
        str(node.value)
        for source in sources
        for node in ast.walk(ast.parse(source.read_text()))
        if isinstance(node, ast.Constant)
    ]
    kinds = {match[1] for text in texts if (match := re.match(r"([a-z]+( [a-z]+)?): \w", text))}
    section = re.search(r"## Reasons.*?\n## ", PAGES["docs/back-end.md"], re.DOTALL)[0]
    assert set(re.findall(r"(?m)^\| `(.*?)` \|", section)) == kinds
