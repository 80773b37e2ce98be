"""Showing JAX a model's masks and indices as floats, so that `jax.grad` accepts the model.

`jax.grad` refuses a pytree that has a bool or an integer leaf. Making those static would compile a
caller's program anew for each mask. So each is shown as its bytes, every one a small float. Their
gradient is zero, and in bfloat16 an optimizer's weight decay is too slight to change them.
"""

from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxsamp.core.jax_internals import is_tracer
from jaxsamp.core.pytrees import exportable, pytree, static
from jaxsamp.core.tracing import on_device

T = TypeVar("T")


@exportable
@pytree
class Bytes:
    """An array of bools or integers, as (..., byte) floats."""

    values: Any
    dtype: str = static()


def as_floats(tree: T) -> T:
    """Replace each array of bools or integers by its `Bytes`."""
    return cast(T, jax.tree.map(_encoded, tree))


def from_floats(tree: T) -> T:
    """Undo `as_floats`, except where JAX or a caller has put something else in a leaf's place."""
    return cast(T, jax.tree.map(_decoded, tree, is_leaf=lambda node: isinstance(node, Bytes)))


def _encoded(leaf: Any) -> object:
    if not _is_array(leaf) or np.dtype(leaf.dtype).kind not in "biu":
        return leaf
    dtype = np.dtype(jax.dtypes.canonicalize_dtype(leaf.dtype))
    if not is_tracer(leaf):
        octets: Any = np.ascontiguousarray(np.asarray(leaf, dtype)[..., None]).view(np.uint8)
    elif dtype.itemsize == 1:
        octets = leaf.astype(np.uint8)[..., None]
    else:
        octets = lax.bitcast_convert_type(leaf, np.uint8)
    return Bytes(octets.astype(jnp.bfloat16), dtype.name)


def _decoded(node: object) -> object:
    if not isinstance(node, Bytes):
        return node
    values = node.values
    dtype = np.dtype(node.dtype)
    has_floats = _is_array(values) and jnp.issubdtype(values.dtype, jnp.floating)
    if not has_floats or values.shape[-1:] != (dtype.itemsize,):
        return node
    if is_tracer(values):
        octets = jnp.round(values).astype(np.uint8)
        if dtype.itemsize == 1:
            return octets[..., 0].astype(dtype)
        return lax.bitcast_convert_type(octets, dtype)
    with np.errstate(invalid="ignore"):
        on_host = np.asarray(values).astype(np.float32, order="C").round().astype(np.uint8)
    decoded = on_host[..., 0] != 0 if dtype.kind == "b" else on_host.view(dtype)[..., 0]
    return on_device(decoded) if isinstance(values, Array) else decoded


def _is_array(leaf: object) -> bool:
    is_key = isinstance(leaf, Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.extended)
    return isinstance(leaf, Array | np.ndarray | np.generic) and not is_key
