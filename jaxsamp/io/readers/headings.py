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
    """As `source` and `target` do, or `gene1` and `gene2`."""
    pair = plain(first), plain(second)
    numbered = pair[0][:-1] == pair[1][:-1] and not pair[0].startswith("level")
    return pair in ONE_MODE or numbered


def name_two_sets(first: str, second: str) -> bool:
    stems = _stem(first), _stem(second)
    differ = stems[0] != stems[1] and any(map(_SIDES.fullmatch, stems))
    return differ or (plain(first), plain(second)) in TWO_MODE


def are_two_sets(names: list[str]) -> bool:
    """The same, where both are known words."""
    return len(names) == 2 and all(map(names_things, names)) and name_two_sets(*names)


def _stem(heading: str) -> str:
    """`Plot_ID` and `plots` are `plot`. Only pandas numbers its headings: `site1` is a site."""
    stem = re.sub(r"(?<=..)(id|name|code|species|no)$|(?<=level)\d$", "", plain(heading))
    return stem[:-1] if not _THINGS.fullmatch(stem) and stem.endswith("s") else stem
