"""What the names of columns say about a table."""

import re

ONE_MODE = {
    ("source", "target"),
    ("from", "to"),
    ("tail", "head"),
    ("sender", "receiver"),
    ("ego", "alter"),
    ("node1", "node2"),
}
TWO_MODE = {("row", "col"), ("row", "column")}
EFFORT = re.compile(
    r"((num(ber)?|no|n|#)\.?[ _](of[ _])?)?.*\b(sampled|examined|dissected)"
    r"|(sampling[ _])?effort|sample[ _]size",
    re.IGNORECASE,
)

# Things that are never tied to their own sort, and others that a list's columns are often called.
_SIDES = re.compile(
    "site|plot|island|location|locality|quadrat|station|transect|lake|sample|patient|tumou?r|event"
    "|plant|flower|visitor|pollinator|frugivore|disperser"
)
_THINGS = re.compile(
    f"{_SIDES.pattern}|species|sp|taxon|otu|animal|insect|host|parasite|predator|prey"
    "|consumer|resource|gene|person|actor|author|paper|group|item|user|node|vertex|row|col|column"
    "|index|variable|level|id|name|label"
)
_AMOUNTS = re.compile(
    "counts?|n|value|weight|abundance|freq(uency)?|presen(ce|t)|status|occurrence|detected|visits"
    "|interactions|pa"
)


def plain(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.lower())


def names_things(heading: str) -> bool:
    return bool(_THINGS.fullmatch(_stem(heading)))


def names_amounts(heading: str) -> bool:
    return bool(_AMOUNTS.fullmatch(plain(heading)))


def numbers_cells(heading: str) -> bool:
    return any(plain(heading) in pair for pair in TWO_MODE)


def name_one_set(first: str, second: str) -> bool:
    """Return whether two headings name one set of nodes, as `from, to` and `gene1, gene2` do."""
    first = plain(first)
    second = plain(second)
    numbered = first[:-1] == second[:-1] and not first.startswith("level")
    return (first, second) in ONE_MODE or numbered


def name_two_sets(first: str, second: str) -> bool:
    """Return whether two headings name two sets of nodes, as `site, species` do."""
    first_stem = _stem(first)
    second_stem = _stem(second)
    has_side = any(map(_SIDES.fullmatch, (first_stem, second_stem)))
    differ = first_stem != second_stem and has_side
    return differ or (plain(first), plain(second)) in TWO_MODE


def are_two_sets(names: list[str]) -> bool:
    """Return whether these are two headings that are known words and name two sets."""
    return len(names) == 2 and all(map(names_things, names)) and name_two_sets(*names)


def _stem(heading: str) -> str:
    """Reduce a heading to its noun, so that `Plot_ID` and `plots` are both `plot`.

    Only pandas numbers its headings, so `site1` is left alone as the name of a site.
    """
    stem = re.sub(r"(?<=..)(id|name|code|species|no)$|(?<=level)\d$", "", plain(heading))
    return stem[:-1] if not _THINGS.fullmatch(stem) and stem.endswith("s") else stem
