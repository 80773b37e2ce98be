"""A value for each node, with the nodes that it belongs to: a series, a dict, a table's column."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from jaxsamp.core.aliases import HostArray, Ints
from jaxsamp.core.inputs.adapters import index_of
from jaxsamp.core.inputs.alignment import Naming, spelling
from jaxsamp.core.inputs.labelled import Names, Positions

NodeValues: TypeAlias = ArrayLike | Mapping[Any, Any]

LABEL_HEADING = re.compile(
    r"(node|vertex|actor|person)?[\W_]*(ids?|names?|labels?|key|index)?|unnamed: 0", re.IGNORECASE
)
_MEASURE = re.compile(r"[-+]?\d*[.,]\d+(e[-+]?\d+)?", re.IGNORECASE)
# NumPy functions, other than ufuncs, that give one result for each value and in its place.
_ELEMENTWISE = {"where", "select", "isin", "digitize", "clip", "round", "nan_to_num", "copy"}


class NodeColumn(np.ndarray[Any, np.dtype[Any]]):
    """A column of a node table: a NumPy array that knows which node each value belongs to.

    Arithmetic keeps that knowledge. Indexing drops it, since the caller then chooses the order.
    """

    naming: Naming | None = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else self._like(array)

    def __array_function__(
        self, function: Callable[..., Any], types: Any, arguments: Any, keywords: Any
    ) -> Any:
        result = super().__array_function__(function, types, arguments, keywords)
        return self._like(result) if function.__name__ in _ELEMENTWISE else result

    def astype(self, *arguments: Any, **keywords: Any) -> Any:
        return self._like(np.asarray(self).astype(*arguments, **keywords))

    def copy(self, order: Any = "C") -> Any:
        return self._like(np.asarray(self).copy(order))

    def __copy__(self) -> Any:
        return self.copy()

    def __deepcopy__(self, memo: object) -> Any:
        return self.copy()

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return named_column, (np.asarray(self), self.naming)

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def _like(self, result: Any) -> Any:
        if not isinstance(result, np.ndarray):
            return result
        if result.shape == self.shape:
            return named_column(result, self.naming)
        return np.asarray(result)


class WithNaming(NamedTuple):
    """Values of any type, together with the nodes that they belong to."""

    values: Any
    naming: Naming | None


def named_column(values: HostArray, naming: Naming | None) -> HostArray:
    column = values.view(NodeColumn)
    column.naming = naming
    return column


def table_naming(columns: Mapping[Any, Collection[Any]]) -> Naming | None:
    """Return the columns that could name a table's rows.

    Any column of distinct text could. One of numbers must come first, or be called an id.
    """
    headings = list(columns)
    likely: list[Names] = []
    others: list[Names] = []
    numbers: list[Names] = []
    for heading in sorted(headings, key=_is_not_called_a_label):
        is_first = heading is headings[0]
        names = tuple(map(_plain, columns[heading]))
        is_called_so = LABEL_HEADING.fullmatch(str(heading))
        is_text = any(isinstance(name, str) and not _MEASURE.fullmatch(name) for name in names)
        is_whole = all(isinstance(name, int) for name in names)
        distinct = len(set(names)) == len(names)
        if heading in ("", "Unnamed: 0") and _are_row_numbers(names):
            others.append(names)  # R and pandas write these whether or not they mean anything
        elif is_called_so or (is_first and distinct and is_text):
            likely.append(names)
        elif distinct and (is_text or (is_first and is_whole)):
            others.append(names)
        elif distinct and is_whole:
            numbers.append(names)
    if not (likely or others or numbers):
        return None
    return Naming((*likely, *others), guessed=True, num_likely=len(likely), numbers=tuple(numbers))


def with_naming(values: NodeValues) -> tuple[Any, Naming | None]:
    """Return the plain values, and the labels that they go by."""
    if isinstance(values, Mapping):
        by_node = dict(values)
        numbers = range(len(values))
        if by_node.keys() == set(numbers):
            by_node = {number: by_node[number] for number in numbers}
        return list(by_node.values()), Naming((tuple(by_node),))
    if isinstance(values, WithNaming):
        return values
    if isinstance(values, NodeColumn):
        return np.asarray(values), values.naming
    index = index_of(values)
    return values, None if index is None else Naming((index,))


def split_labels(values: NodeValues) -> tuple[Any, Names | None]:
    """Return the plain values, and the labels that a model may take from them.

    This is for sums and means. A table's guessed labels are not taken.
    """
    plain, naming = with_naming(values)
    if naming is None or naming.guessed:
        return plain, None
    return plain, naming.choices[0]


def group_codes(groups: Any, name: str) -> tuple[list[object], Ints]:
    """Return the distinct groups in order, and the number of each node's group."""
    labels = np.asarray(groups, object)
    if labels.ndim != 1:
        raise ValueError(f"{name} needs a group for each node; got shape {labels.shape}.")
    for node, label in enumerate(labels):
        if label is None or str(label) in ("nan", "<NA>", "NaT"):
            raise ValueError(f"{name} has a missing value, {label}, at [{node}].")
    levels = sorted(set(labels), key=lambda label: (isinstance(label, str), label))
    dtype = getattr(groups, "dtype", None)
    if getattr(dtype, "ordered", False):  # an ordered pandas categorical
        levels = [level for level in groups.dtype.categories if level in levels]
    code = {level: number for number, level in enumerate(levels)}
    names = [int(x) if isinstance(x, float) and x.is_integer() else x for x in levels]
    return names, np.array([code[label] for label in labels], np.int32)


def _is_not_called_a_label(heading: object) -> bool:
    return not LABEL_HEADING.fullmatch(str(heading))


def _plain(name: Any) -> Any:
    name = spelling(name.item() if isinstance(name, np.generic) else name)
    return int(name) if isinstance(name, float) and name.is_integer() else name


def _are_row_numbers(names: Names) -> bool:
    return names in (Positions(range(len(names))), tuple(range(1, len(names) + 1)))
