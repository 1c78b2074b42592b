import re
import shlex

import pytest
from gnuradio.arraysync.cli import _parser

from support.command import arraysync_command


def helps(capsys, *command):
    """The help of `command` and of all below it."""
    with pytest.raises(SystemExit):
        _parser().parse_args([*command, "--help"])
    text = capsys.readouterr().out
    yield command, text
    if re.search(r"\] ?\s+\S+ \.\.\.\n", text.partition("\n\n")[0] + "\n"):
        for name in re.findall(r"^    ([a-z][\w-]*)\s", text, re.MULTILINE):
            yield from helps(capsys, *command, name)


def test_every_help_ends_with_an_example_that_parses(capsys):
    commands = dict(helps(capsys))
    assert {(), ("doctor",), ("sync", "hst"), ("decode", "packet")} < set(commands)
    for command, text in commands.items():
        words = shlex.split(text.splitlines()[-1])
        assert words[: 2 + len(command)] == ["Example:", "arraysync", *command]
        _parser().parse_args(words[2:])


@pytest.mark.parametrize(
    ("command", "meant"),
    [
        ("sync hst a --fromat wifi", "--format"),
        ("sync hst a -format=wifi", "--format"),
        ("sync hst a --Sample_Rate 1e6", "--sample-rate"),
        ("decode packet a --formt wifi", "--format"),
        ("demo --snr 3", "--snr-db"),
        ("snyc hst a", "sync"),
        ("sync cfo_doa a", "cfo-doa"),
    ],
)
def test_a_mistyped_word_gets_a_suggestion(command, meant):
    outcome = arraysync_command(*command.split())
    assert outcome.status == 2 and outcome.err.endswith(f"; did you mean {meant}?\n")


def test_a_flag_like_no_other_points_to_its_commands_help():
    assert "see 'arraysync sync hst --help'" in arraysync_command("sync", "hst", "--zebra").err
