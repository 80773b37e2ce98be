"""What a traced function computes, as a value that can be compared and hashed.

The text of a jaxpr is not enough. It leaves out the constants of nested `jit`s, and shows a Python
callback only by its name. So this module reads every operation, parameter and constant.
"""

import functools
import hashlib
import re
import types
import weakref
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import PyTreeDef

from jaxsamp.core import jax_internals
from jaxsamp.core.aliases import HostArray, PyTree

_ADDRESS = re.compile(r" at 0x\w+")
_MOST_NESTED_CLOSURES = 4


class Computation:
    """A jaxpr with its concrete constants. Two are equal if they compute the same values.

    Attributes:
        result_types: The result, with a shape and a type in place of each array.
        digest: A hash of all that JAX computes. It is the same in another process.
        callbacks: The Python objects that it calls or holds, and that no digest can describe.
    """

    def __init__(self, jaxpr: Any, constants: Sequence[object | None], result: PyTree) -> None:
        """Read a jaxpr. A constant that is `None` is traced, and `evaluate` must be given it."""
        self._jaxpr = jaxpr
        self._constants = list(constants)
        self.result_types = result
        self._outputs: PyTreeDef = jax.tree.structure(result)
        reader = _JaxprReader.of(jaxpr)
        reader.read_value(tuple(constants))
        for table in reader.tables:
            reader.hash.update(table.tobytes())
        self.digest = reader.hash.hexdigest()
        self.callbacks = reader.callbacks
        self._primitives = frozenset(reader.primitives)

    def evaluate(self, closed_over: Sequence[object], arguments: Sequence[Any]) -> Any:
        """Compute the result from the traced constants and the leaves of the arguments."""
        traced = iter(closed_over)
        constants = [next(traced) if each is None else each for each in self._constants]
        typed = [
            jnp.asarray(argument, variable.aval.dtype)
            if jax.typeof(argument).dtype != variable.aval.dtype
            else argument
            for argument, variable in zip(arguments, self._jaxpr.invars, strict=True)
        ]
        results = jax_internals.evaluate_jaxpr(self._jaxpr, constants, typed)
        return self._outputs.unflatten(map(jnp.asarray, results))

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Computation)
            and self.digest == other.digest
            and self._outputs == other._outputs
            and self._primitives == other._primitives
            and all(map(_act_alike, self.callbacks, other.callbacks))
        )


class _JaxprReader:
    """Feeds a jaxpr to a hash, and sets aside what only Python can run."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self.callbacks: list[object] = []
        self.primitives: set[object] = set()
        self.tables: list[HostArray] = []  # these can be changed in place, so are hashed last

    @classmethod
    def of(cls, jaxpr: Any) -> "_JaxprReader":
        reader = cls()
        reader._read_jaxpr(jaxpr)
        return reader

    def _read_jaxpr(self, jaxpr: Any) -> None:
        numbers: dict[int, int] = {}

        def define(variables: Sequence[Any]) -> None:
            self._write("define", *(variable.aval for variable in variables))
            for variable in variables:
                numbers.setdefault(id(variable), len(numbers))

        def use(variables: Sequence[Any]) -> None:
            for variable in variables:
                if jax_internals.is_literal(variable):
                    self._read_array(variable.val)
                else:
                    self._write("use", numbers[id(variable)])

        define([*jaxpr.constvars, *jaxpr.invars])
        for equation in jaxpr.eqns:
            self.primitives.add(equation.primitive)
            self._write(equation.primitive.name)
            for name, value in sorted(jax_internals.computing_parameters(equation).items()):
                self._write(name)
                self.read_value(value)
            use(equation.invars)
            define(equation.outvars)
        self._write("return")
        use(jaxpr.outvars)

    def read_value(self, value: Any) -> None:
        if (opened := jax_internals.open_jaxpr(value)) is not None:
            self._read_nested(*opened)
        elif isinstance(value, tuple | list):
            self._write("sequence", len(value))
            for item in value:
                self.read_value(item)
        elif isinstance(value, np.ndarray | jax.Array) and not jax_internals.is_tracer(value):
            self._read_array(value)
        elif _is_known_by_its_text(value):
            self._write(value)
        else:
            self._write("callback")
            self.callbacks.append(jax_internals.function_of_callback(value))

    def _read_nested(self, jaxpr: Any, constants: Sequence[object]) -> None:
        """Read a jaxpr inside another. JAX reuses those of `jit`s, so their readings are kept."""
        inner = _readings.get(jaxpr)
        if inner is None:
            inner = _readings[jaxpr] = _JaxprReader.of(jaxpr)
        self.hash.update(inner.hash.digest())
        self.callbacks += inner.callbacks
        self.primitives |= inner.primitives
        self.tables += inner.tables
        self.read_value(tuple(constants))

    def _read_array(self, values: Any) -> None:
        if isinstance(values, jax.Array) and jnp.issubdtype(values.dtype, jax.dtypes.prng_key):
            with jax_internals.outside_tracing():
                values = jax.random.key_data(values)
        array = np.asarray(values)
        self._write(array.dtype, array.shape)
        if array.ndim and not isinstance(values, jax.Array):
            self.tables.append(array)
        else:
            self.hash.update(array.tobytes())

    def _write(self, *items: object) -> None:
        self.hash.update(repr(items).encode())


_readings: weakref.WeakKeyDictionary[Any, _JaxprReader] = weakref.WeakKeyDictionary()


def _is_known_by_its_text(value: object) -> bool:
    is_function = callable(value) and not isinstance(value, type | jax.sharding.Mesh)
    return not (is_function or jax_internals.is_tracer(value) or _ADDRESS.search(repr(value)))


def _act_alike(first: Any, second: Any, depth: int = 0) -> bool:
    """Tell whether calling either callback, now, must give the same result.

    A lambda inside a statistic is a new object on each trace. It acts like the last one if it has
    the same code and its variables hold the same objects.
    """
    if first is second:
        return True
    if type(first) is not type(second) or depth > _MOST_NESTED_CLOSURES:
        return False
    if isinstance(first, int | float | str | np.dtype | PyTreeDef | types.MethodType):
        return repr(first) == repr(second) and bool(first == second)
    first_parts = _parts_of(first)
    second_parts = _parts_of(second)
    if first_parts is None or second_parts is None or len(first_parts) != len(second_parts):
        return False
    pairs = zip(first_parts, second_parts, strict=True)
    return all(_act_alike(own, other, depth + 1) for own, other in pairs)


def _parts_of(value: object) -> tuple[object, ...] | None:
    """Return all that decides what a function or a tuple is, or `None` if that is not known."""
    if type(value) is tuple:
        return value
    if type(value) is functools.partial:
        return value.func, value.args, *value.keywords.items()
    if not isinstance(value, types.FunctionType):
        return None
    try:
        variables = [cell.cell_contents for cell in value.__closure__ or ()]
    except ValueError:  # a variable has been deleted
        return None
    keyword_defaults = (value.__kwdefaults__ or {}).values()
    return value.__code__, value.__globals__, value.__defaults__, *keyword_defaults, *variables
