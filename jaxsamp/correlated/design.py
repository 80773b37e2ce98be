"""A caller's request: the means, how pairs go together, and the subjects and clusters they form."""

from collections.abc import Mapping
from typing import Any, NamedTuple, NoReturn

import numpy as np

from jaxsamp.core.aliases import Bools, Floats, Ints
from jaxsamp.core.errors import InfeasibleError
from jaxsamp.core.inputs.adapters import adapt
from jaxsamp.core.inputs.alignment import aligned, aligned_list, first_labels
from jaxsamp.core.inputs.labelled import Labels, Names, labels_of
from jaxsamp.core.inputs.node_values import NodeValues, group_codes, split_labels
from jaxsamp.core.tracing import is_traced, numpy_like
from jaxsamp.correlated.request import Association, as_mean


class Design(NamedTuple):
    """The checked arguments of `CorrelatedBinary.fit`."""

    mean: Floats  # (variable,) or (subject, variable)
    given: Association
    cluster: Ints  # (variable,); all 0 if there are none
    cluster_names: list[object] | None
    by_cluster: bool  # `given` has a number for each cluster
    labels: Labels  # of a draw

    @classmethod
    def of(cls, mean: NodeValues, clusters: NodeValues | None, **forms: Any) -> "Design":
        chosen = {name: x for name, x in forms.items() if x is not None}
        if len(chosen) != 1:
            raise ValueError(f"Give exactly one of {', '.join(f'`{name}`' for name in forms)}.")
        ((form, values),) = chosen.items()
        means, names = split_labels(mean)
        means = as_mean(means)
        table = labels_of(adapt(mean))
        names = table.cols if means.ndim == 2 else names
        groups = None
        group_labels = None
        if clusters is not None:
            groups, group_labels = split_labels(clusters)
        # A table of pairs is labelled as a graph is.
        variables = names or group_labels
        pairs = first_labels(Labels(variables, variables, "undirected"), values)
        cluster_names, cluster = _clusters(groups, group_labels, pairs.rows, means.shape[-1])
        by_cluster = isinstance(values, Mapping)
        if by_cluster:
            values = _for_each_cluster(form, values, cluster_names)
        in_order = aligned(values, pairs, form).values
        given = Association(form, numpy_like(in_order).array(in_order, float))
        labels = Labels(table.rows, pairs.rows) if means.ndim == 2 else Labels(pairs.rows)
        return cls(means, given, cluster, cluster_names, by_cluster, labels)

    @property
    def is_plain(self) -> bool:
        """Whether it is one vector, without clusters."""
        return self.mean.ndim == 1 and self.cluster_names is None

    def by_variable(self) -> Association | None:
        """Return each variable's association with the rest of its cluster.

        The result is `None` unless one number serves all the pairs of a cluster.
        """
        form, values = self.given
        if not (self.by_cluster or values.ndim == 0):
            return None
        is_valid = self.given.is_valid()
        if not is_traced(values) and not is_valid.all():
            raise ValueError(f"{form} is {values[~is_valid][0]}, but {self.given.rule}.")
        if values.ndim == 0:
            return Association(form, numpy_like(values).full(len(self.cluster), values))
        return Association(form, values[self.cluster])

    def refuse(self, is_impossible: Bools, why: str) -> NoReturn:
        """Raise an `InfeasibleError` that counts the impossible subjects or clusters.

        `is_impossible` has the mean's shape, and `why` is about the first that it marks.
        """
        if self.is_plain:
            raise InfeasibleError(why)
        names: Any = self.cluster_names
        if self.mean.ndim == 2:
            unit = "subject"
            marked = is_impossible.any(1)
            names = self.labels.rows
        else:
            unit = "cluster"
            marked = np.bincount(self.cluster, is_impossible) > 0
        first = int(marked.argmax())
        name = names[first] if names else first
        raise InfeasibleError(
            f"No law meets the requests of {marked.sum():,} of the {marked.size:,} {unit}s. The "
            f"first is {unit} {name!r}. {why}"
        )


def _clusters(
    groups: Any, group_labels: Names | None, variables: Names | None, size: int
) -> tuple[list[object] | None, Ints]:
    if groups is None:
        return None, np.zeros(size, int)
    names, codes = group_codes(groups, "`clusters`")
    if len(codes) != size:
        raise ValueError(
            f"clusters needs a group for each of the {size:,} variables; got {len(codes):,}."
        )
    return names, aligned_list(codes, group_labels, variables, "`clusters`", "the variables")


def _for_each_cluster(
    form: str, values: Mapping[Any, Any], names: list[object] | None
) -> list[Any]:
    if names is None:
        raise ValueError(f"{form} can be a dict only with `clusters`, by which it then goes.")
    if lacking := [name for name in names if name not in values]:
        raise ValueError(f"{form} has no value for the cluster {lacking[0]!r}.")
    return [values[name] for name in names]
