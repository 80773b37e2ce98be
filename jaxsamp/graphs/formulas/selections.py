"""statnet's ways to choose levels in a formula: `levels`, and the older `base` and `keep`."""

from typing import Any

from jaxsamp.graphs.formulas.syntax import Value, Verbatim, as_list
from jaxsamp.graphs.terms.levels import LevelPositions

_SELECTIONS = ("levels", "levels2", "b1levels", "b2levels", "nodes")


def with_selections(
    term_name: str, arguments: tuple[str, ...], given: dict[str, Any]
) -> dict[str, Any]:
    """Return the arguments with each choice of levels as `Levels`, and no `base` or `keep`.

    As in statnet, the newer argument overrides the older, even if it is NULL.
    """
    given = dict(given)
    if "keep" in given:
        given.setdefault("levels", given.pop("keep"))
    if "base" in given:
        newer = next(name for name in ("levels2", "nodes", "levels") if name in arguments)
        base = given.pop("base")
        # For nodemix, statnet takes a `base` that drops nothing as if it had not been given.
        if not (term_name == "nodemix" and base in (None, 0)):
            given.setdefault(newer, _all_but(base))

    has_attribute = any(given.get(name) is not None for name in ("attr", "by", "same"))
    if not has_attribute and given.get("levels", True) is None:
        del given["levels"]
    for name in given.keys() & _SELECTIONS:
        if given[name] is None and name in ("b1levels", "b2levels"):
            continue
        given[name] = _selection(given[name])
    return given


def _selection(value: Value) -> Any:
    """Turn a value into `Levels`. As in R, numbers are positions unless they are inside I()."""
    if isinstance(value, Verbatim):
        return list(value.values)
    if value is True or value is None:
        return True
    listed = as_list(value)
    if all(type(x) is int for x in listed):
        return LevelPositions(tuple(listed))  # type: ignore[arg-type]
    if not all(isinstance(x, str) for x in listed):
        raise ValueError("Choose levels by their places, by their names in quotes, or with TRUE.")
    return listed


def _all_but(base: Value) -> Value:
    """Turn `base`, the positions to leave out or 0 for none, into a value of `levels`."""
    if base is None or as_list(base) == [0]:
        return True
    places = [place for place in as_list(base) if isinstance(place, int)]
    if len(places) != len(as_list(base)) or any(isinstance(place, bool) for place in places):
        raise ValueError(
            f"`base` takes the places of the levels to leave out; got {base!r}. To choose the "
            "levels that stay, name the argument, as in `levels=`."
        )
    return [-place for place in places]
