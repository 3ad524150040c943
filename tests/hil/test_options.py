"""What the command line says of its own options."""

import re

import pytest

import solver
from hil._records.inputs import EVERY_METHOD
from tests.hil.studies.tools import command


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run --send one --send=two", "--send takes one value, and was given 2 times. Only two"),
        ("estimate --out a.npz --out b.npz", "Only b.npz is used"),
        ("sweep --set seed=1 --set seed=2", "--set seed=2 is used, and not --set seed=1"),
        ("run --set radio.backend=sim --backend model", "model is used, and not --set radio"),
        ("run --realtime --set radio.pace=2", "is used, and not --realtime"),
        ("run --json --json --method a --method b --set seed=1 --seed 1", None),
    ],
)
def test_a_value_that_a_later_one_displaces_is_named(arguments, words, capsys):
    assert command(*arguments.split(), "--help") == 0
    said = capsys.readouterr().err
    assert words in said if words else not said


@pytest.mark.parametrize("name", ["run", "sweep", "solve"])
def test_the_help_names_the_default_methods_and_all_others(name, capsys):
    assert command(name, "--help") == 0
    text = " ".join(capsys.readouterr().out.split()).replace("- ", "-")
    default, further = re.search(r"default is (.*?)\..*?also (.*?)\.", text).groups()
    named = [re.findall(r"[a-z-]{6,}|joint", each) for each in (default, further)]
    assert tuple(named[0]) == solver.methods(2)
    assert {*named[0], *named[1]} == {*EVERY_METHOD} - {"link-off" * (name == "solve")}
