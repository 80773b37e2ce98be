"""Two operations that only pass a value on, and a repair of one of JAX's own.

Like `jax_internals.py`, this uses private parts of JAX, and each use has its own test.
"""

import functools
from collections.abc import Hashable
from typing import Any, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from jaxsamp.core.aliases import Flag, Scalar

Axes = frozenset[Hashable]  # some axes of a mesh, by name


def _passing_on(name: str) -> Primitive:
    """Make an operation that returns its first operand, and so compiles to nothing."""
    primitive = Primitive(name)
    primitive.def_impl(lambda value, *others, **parameters: value)
    mlir.register_lowering(primitive, lambda context, value, *others, **parameters: [value])
    return primitive


def varying_axes(value: object) -> Axes:
    """Return the axes along which a value may differ, in a caller's `shard_map`."""
    return frozenset(jax.typeof(value).manual_axis_type.varying)


def retyped(value: Any, axes: Axes) -> Array:
    """Declare that a value varies along just these axes. Nothing is sent or checked.

    Unlike that of `lax.pcast`, its gradient is not summed over the devices.
    """
    if varying_axes(value) == axes:
        return cast(Array, value)
    return cast(Array, _retype.bind(value, before=varying_axes(value), after=axes))


def _retyped_type(like: Any, *, before: Axes, after: Axes) -> Any:
    mesh = jax.sharding.get_abstract_mesh()
    return like.update(
        sharding=like.sharding.update(mesh=mesh) if like.sharding.mesh.empty else like.sharding,
        manual_axis_type=like.manual_axis_type.update(varying=after),
    )


_retype = _passing_on("jaxsamp_retype")
_retype.def_abstract_eval(_retyped_type)
batching.defvectorized(_retype)
ad.deflinear2(_retype, lambda cotangent, value, before, after: [retyped(cotangent, before)])


def with_reason(ok: Flag, holds: Flag, message: str, **numbers: Scalar) -> Array:
    """Return `ok` as it is. If the caller has applied `checkify`, also check that `holds`.

    A check of JAX's own would leave an effect in the program, which `jax.export` cannot serialize.
    """
    _teach_checkify()
    operands = map(jnp.asarray, (ok, holds, *lax.stop_gradient(list(numbers.values()))))
    return cast(Array, _reason.bind(*operands, message=message, names=tuple(numbers)))


def _reason_of_batch(
    operands: list[Array], axes: list[int | None], **parameters: object
) -> tuple[Array, int | None]:
    """Give the reason of the first member of the batch that fails."""
    ok, *details = operands
    ok_axis, holds_axis, *_ = axes
    first = 0 if holds_axis is None else jnp.argmin(details[0])

    def of_first(values: Array, axis: int | None) -> Array:
        if axis is None:
            return values
        return jnp.where(jnp.arange(len(values)) == first, values, 0).sum().astype(values.dtype)

    return _reason.bind(ok, *map(of_first, details, axes[1:]), **parameters), ok_axis


def _reason_with_tangent(operands: list[Array], tangents: list[Any], **parameters: object) -> Any:
    return _reason.bind(*operands, **parameters), tangents[0]


_reason = _passing_on("jaxsamp_reason")
_reason.def_abstract_eval(lambda ok, *details, **parameters: ok)
batching.primitive_batchers[_reason] = _reason_of_batch
ad.primitive_jvps[_reason] = _reason_with_tangent


@functools.cache
def _teach_checkify() -> None:
    from jax._src import checkify  # slow to import, and only a traced call needs it

    def check(*arguments: Any, message: str, names: tuple[str, ...]) -> tuple[Any, Array]:
        # From 0.12 on, a context comes before the error so far and the kinds that are checked.
        *context, error, kinds, ok, holds = arguments[: len(arguments) - len(names)]
        numbers = arguments[len(arguments) - len(names) :]

        def plain_check(holds: Array, *numbers: Array) -> None:
            checkify.debug_check(holds, message, **dict(zip(names, numbers, strict=True)))

        traced = jax.make_jaxpr(plain_check)(holds, *numbers)
        error, _ = checkify.checkify_jaxpr(*context, traced, kinds, error, holds, *numbers)
        return error, ok

    checkify.error_checks[_reason] = check


def _make_high_product_portable() -> None:
    """Lower `lax.mulhi` to a wider product, as later releases of JAX do where they must.

    Philox is made of these products. Before 0.12, JAX can neither spread its own form of them over
    a mesh nor export it. The results are the same.
    """
    from jax._src.lax import lax as private_lax

    by_widening = getattr(private_lax, "_mulhi_impl", None)
    if by_widening is not None and jax.__version_info__ < (0, 12):
        lowering = mlir.lower_fun(by_widening, multiple_results=False)
        mlir.register_lowering(private_lax.mulhi_p, lowering)


_make_high_product_portable()
