"""The nulls that `null=` can name. Each model is imported only if it is used."""

import dataclasses
from typing import NamedTuple

from jaxsamp.core.aliases import Kind, NullName
from jaxsamp.core.execution.model import Model
from jaxsamp.core.execution.sample_options import SampleOptions
from jaxsamp.core.inputs.adapters import adapt
from jaxsamp.core.inputs.count_tables import as_count_table, warn_if_like_network
from jaxsamp.core.inputs.labelled import LabelledMatrix, MatrixLike
from jaxsamp.core.inputs.support import observed
from jaxsamp.inference.null_tests.null_protocol import FITTED, NullHypothesis, without_usual_form

_REACH = (
    "Switches and reversals of triangles are not known to reach every graph that has these ties "
    "at each node. The null is uniform on the graphs that they reach from the data."
)


class _Description(NamedTuple):
    words: str
    takes: Kind | None  # None for any kind
    is_of_counts: bool = False
    notes: tuple[str, ...] = ()


NAMED_NULLS: dict[NullName, _Description] = {
    "patefield": _Description("row and column sums fixed", "bipartite", is_of_counts=True),
    "vaznull": _Description(
        "links and total fixed, and sums roughly", "bipartite", is_of_counts=True, notes=(FITTED,)
    ),
    "shuffle": _Description("cells shuffled, and no line emptied", "bipartite", is_of_counts=True),
    "proportional": _Description(
        "each cell's chance the mean of its row's fill and its column's", None, notes=(FITTED,)
    ),
    "dyad_census": _Description("numbers of mutual and one-way pairs fixed", "directed"),
    "reciprocity": _Description(
        "each node's mutual, outgoing and incoming ties fixed", "directed", notes=(_REACH,)
    ),
}
_FOR_UNDIRECTED = {"dyad_census": "total", "reciprocity": "both"}  # the `fixed` that does as much


@dataclasses.dataclass(frozen=True)
class NamedNull(NullHypothesis):
    name: NullName

    def checked(self, matrix: MatrixLike, kind: Kind | None) -> LabelledMatrix:
        described = NAMED_NULLS[self.name]
        given_kind = kind or (described.takes and adapt(matrix).kind)
        if described.takes is not None and given_kind not in (None, described.takes):
            advice = ""
            if given_kind == "undirected" and self.name in _FOR_UNDIRECTED:
                advice = f" Leave out `null`, and set `fixed` to {_FOR_UNDIRECTED[self.name]!r}."
            raise ValueError(
                f"The null {self.name!r} is for {described.takes} matrices, but this one is "
                f"{given_kind}.{advice}"
            )
        if not described.is_of_counts:
            return observed(matrix, kind or described.takes)
        table = as_count_table(matrix)
        if given_kind is None:
            warn_if_like_network(table)
        return table

    def model(self, data: LabelledMatrix) -> Model:
        match self.name:
            case "patefield":
                from jaxsamp.counts.count_margins import CountMargins

                return CountMargins.from_matrix(data)
            case "vaznull":
                from jaxsamp.counts.vaznull import vaznull

                return vaznull(data)
            case "shuffle":
                from jaxsamp.counts.shuffle import shuffle

                return shuffle(data)
            case "proportional":
                from jaxsamp.margins.expected import proportional_chances

                return proportional_chances(data)
            case "dyad_census":
                from jaxsamp.margins.dyads.dyad_census import DyadCensus

                return DyadCensus.of(data)
            case "reciprocity":
                from jaxsamp.margins.dyads.reciprocity import Reciprocity

                return Reciprocity.of(data)

    def in_words(self, data: LabelledMatrix) -> str:
        described = NAMED_NULLS[self.name]
        return (
            f"{self.name}: {'counts' if described.is_of_counts else data.kind}, {described.words}"
        )

    def notes(self, data: LabelledMatrix) -> list[str]:
        return list(NAMED_NULLS[self.name].notes)

    def name_if_fitted(self, data: LabelledMatrix) -> str | None:
        return "null='proportional'" if self.name == "proportional" else None

    def sampling(self, given: SampleOptions, data: LabelledMatrix) -> SampleOptions:
        return without_usual_form(given)
