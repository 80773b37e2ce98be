"""Names for the types of arrays, and for the choices that callers make."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
from jax import Array
from numpy.typing import NDArray

Shape: TypeAlias = tuple[int, ...]
Bools: TypeAlias = NDArray[np.bool_]
Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
HostArray: TypeAlias = NDArray[Any]

# Concrete values stay in NumPy, where arithmetic compiles nothing. Traced ones are JAX's.
AnyArray: TypeAlias = Array | HostArray
A = TypeVar("A", bound=AnyArray)  # where a result is the same kind of array as an argument
Scalar: TypeAlias = AnyArray | np.number[Any] | float
Flag: TypeAlias = AnyArray | np.bool_ | bool

# Arrays in any nesting of containers, as a caller's state or statistic may be. No type says that.
PyTree: TypeAlias = Any
# A function of one draw, which for a general kernel is any state.
StatisticFunction: TypeAlias = Callable[[PyTree], PyTree]
# What a sampler chose and saw, by name: text, numbers or arrays.
RunInfo: TypeAlias = dict[str, Any]
# Anything else that is known of each draw, by name.
Records: TypeAlias = Mapping[str, AnyArray]

Kind: TypeAlias = Literal["bipartite", "directed", "undirected"]
Form: TypeAlias = Literal["matrix", "edges"]
LooseSums: TypeAlias = Literal["rows", "columns", "total"]
FixedSums: TypeAlias = Literal["both", "rows", "columns", "total", "expected"]
NullName: TypeAlias = Literal[
    "patefield", "vaznull", "shuffle", "proportional", "dyad_census", "reciprocity"
]
Alternative: TypeAlias = Literal["two-sided", "greater", "less"]
Estimator: TypeAlias = Literal["score", "straight_through"]
RaoVariant: TypeAlias = Literal["I", "II", "III"]
CellOrder: TypeAlias = Literal["rows", "certain", "uncertain"]

ExactMethod: TypeAlias = Literal["auto", "exact"]
MarginMethod: TypeAlias = Literal[
    "auto", "exact", "trade", "switch", "edges", "rao", "maxent", "columns"
]
GraphMethod: TypeAlias = Literal["auto", "cftp", "gibbs", "metropolis"]
VectorMethod: TypeAlias = Literal[
    "auto", "gamrot", "table", "gaussian", "poisson", "markov", "beta", "mixture"
]
Method: TypeAlias = ExactMethod | MarginMethod | GraphMethod | VectorMethod
