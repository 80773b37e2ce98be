"""Every call that a release accepted is still accepted."""

import json
from pathlib import Path

import pytest
from interface import public_interface

RELEASES = sorted((Path(__file__).parent / "released").glob("*.json"))


def broken_calls(released, current):
    """List the ways in which a call with the `released` parameters could now fail."""
    once_required = [each.strip("*") for each in released if not each.endswith("=")]
    # An optional parameter with an underscore was never public.
    released = [each for each in released if not (each.startswith(("_", "*_")) and "=" in each)]
    names = [each.strip("*=") for each in current]
    by_position = [each.strip("=") for each in current if not each.startswith("*")]
    released_by_position = [each.strip("=") for each in released if not each.startswith("*")]
    problems = [f"{each} is gone" for each in released if each.strip("*=") not in names]
    problems += [
        f"{each} is now required"
        for each in current
        if not each.endswith("=") and each.strip("*") not in once_required
    ]
    if by_position[: len(released_by_position)] != released_by_position:
        problems.append("the positions have changed")
    return problems


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_a_releases_names_and_parameters_remain(release):
    released = json.loads(release.read_text("utf-8"))
    current = public_interface()
    assert sorted(released.keys() - current.keys()) == []
    if not released["MaxEntropy"]:  # in that release it had no constructor
        del released["MaxEntropy"]
    problems = {name: broken_calls(released[name], current[name]) for name in released}
    assert {name: found for name, found in problems.items() if found} == {}
