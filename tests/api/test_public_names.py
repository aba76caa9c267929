"""docs/python.md lists the public API exactly. A line there may grow, but never shrink."""

import dataclasses
import importlib
import inspect
import re
from pathlib import Path

import pytest

MANUAL = (Path(__file__).parents[2] / "docs" / "python.md").read_text()


def described(module, name):
    """`name(arguments)` for what users call, and the bare name for other classes."""
    thing = getattr(module, name)
    if inspect.isclass(thing) and module.__name__ != "bsn_rx.blocks":
        return name
    signature = inspect.signature(thing)
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return f"{name}{inspect.Signature(bare)}".replace("'", '"')


@pytest.mark.parametrize("name", ["bsn_rx", "bsn_rx.blocks", "allocator"])
def test_the_manual_lists_every_public_name_and_argument(name):
    module = importlib.import_module(name)
    listing = re.search(rf"^# {re.escape(name)}\n(.*?)\n(\n|```)", MANUAL, re.M | re.S)[1]
    listed = re.sub(r"\n +", " ", listing).splitlines()
    assert sorted(listed) == sorted(described(module, each) for each in module.__all__)


def test_the_manual_lists_what_a_run_holds():
    from bsn_rx import Run

    table = re.search(r"^\| `Run` \|.*?\n\n", MANUAL, re.M | re.S)[0]
    public = [field.name for field in dataclasses.fields(Run) if not field.name.startswith("_")]
    assert sorted(re.findall(r"^\| `([a-z]\w*)", table, re.M)) == sorted([*public, "values"])
