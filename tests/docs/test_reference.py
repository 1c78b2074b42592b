import runpy
from pathlib import Path

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "reference.py"))


def test_the_reference_is_current():
    is_current = SCRIPT["PAGE"].read_text() == SCRIPT["page"]()
    assert is_current, "run: ./run python scripts/reference.py"


def test_every_public_name_says_what_it_is():
    things = [thing for *_, named in SCRIPT["public_names"]() for thing in named.values()]
    assert [thing.__name__ for thing in things if not SCRIPT["_own_text"](thing)] == []
