"""Looking up the attributes that a formula names."""

import difflib
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxsamp.core.inputs.alignment import Naming, nodes_of
from jaxsamp.core.inputs.node_values import WithNaming, group_codes, with_naming
from jaxsamp.graphs.formulas.syntax import Value, as_list
from jaxsamp.graphs.structure.graph_space import GraphSpace
from jaxsamp.graphs.structure.node_order import NodeOrder


class NamedAttributes(NamedTuple):
    """The attributes that a formula may name, and the nodes that they belong to."""

    known: Mapping[str, Any]
    order: NodeOrder
    space: GraphSpace

    def one(self, user: str, label: Value) -> Any:
        """Return the attribute with this name, for the term or the constraint `user`."""
        if not isinstance(label, str):
            raise ValueError(f"{user} needs one attribute's name, in quotes.")
        if label not in self.known:
            choices = f"The attributes are {list(self.known)}."
            if not self.known:
                choices = "Pass them as `attributes`."
            raise ValueError(
                f"There is no attribute {label!r}.{suggestion(label, self.known)} {choices}"
            )
        return self.order.without_others(self.known[label], label)

    def groups(self, user: str, labels: Value) -> tuple[str, Any]:
        """Return an attribute's name and values. Several are joined with dots, as in statnet."""
        names = as_list(labels)
        attributes = [self.one(user, label) for label in names]
        joined_name = ".".join(map(str, names))
        if len(attributes) == 1:
            return joined_name, attributes[0]
        values, namings = zip(*map(with_naming, attributes), strict=True)
        columns = []
        for label, column in zip(names, values, strict=True):
            found, codes = group_codes(column, f"The attribute {label!r}")
            columns.append(np.array([_as_r_spells(group) for group in found])[codes])
        naming = namings[0]
        if any(other != naming for other in namings):
            columns, naming = self._in_one_order(joined_name, columns, namings)
        if len(set(map(len, columns))) > 1:
            raise ValueError(f"The attributes {names} have different numbers of values.")
        joined = np.array([".".join(groups) for groups in zip(*columns, strict=True)], object)
        return joined_name, WithNaming(joined, naming)

    def _in_one_order(
        self, name: str, columns: list[Any], namings: Collection[Naming | None]
    ) -> tuple[list[Any], Naming | None]:
        shape = self.space.shape
        order = self.order
        for naming in filter(None, namings):
            order = order.or_else(NodeOrder.of_attribute(naming, shape, self.space.kind))
        arranged = []
        for column, own_naming in zip(columns, namings, strict=True):
            places = order.places_of(own_naming, shape, f"the attributes {name}")
            arranged.append(column if places is None else column[places])
        nodes = nodes_of(order.labels)
        return arranged, order.table or (None if nodes is None else Naming((nodes,)))


def suggestion(name: str, choices: Collection[Any]) -> str:
    """Return a sentence that offers the choice nearest to a name, if any is near."""
    by_lower_case = {str(choice).lower(): choice for choice in choices}
    close = difflib.get_close_matches(name.lower(), by_lower_case, 1)
    return f" Did you mean {by_lower_case[close[0]]}?" if close else ""


def _as_r_spells(group: object) -> str:
    return str(group).upper() if isinstance(group, bool | np.bool_) else str(group)
