"""Wrappers of private, experimental or version-dependent parts of JAX. Each has its own test.

`jax_primitives.py` has more, and docs/architecture.md lists the other files that a release of JAX
may break.
"""

import contextlib
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar, cast

import jax
import jax.extend.core
import jax.numpy as jnp
import numpy as np
from jax.experimental.xla_metadata import set_xla_metadata
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

T = TypeVar("T")

# Options of XLA's CPU compiler. No result of integer arithmetic depends on them.
LITTLE_UNROLLING = {"xla_backend_optimization_level": 1}
# XLA's older code generator. Asking for it where it is gone would cost a failed compilation.
QUICK_TO_COMPILE: dict[str, int] = {}
if jax.__version_info__ < (0, 11):
    QUICK_TO_COMPILE["xla_cpu_use_fusion_emitters"] = False

_MOST_EMBEDDED_BYTES = 2**30

# The parameters of operations that decide no value: names, and rules for derivatives or batches.
_PASSIVE_PARAMETERS = {
    "jit": ("name",),
    "custom_jvp_call": ("jvp_jaxpr_fun",),
    "custom_vjp_call": ("fwd_jaxpr_thunk", "bwd", "out_trees"),
    "custom_vmap_call": ("rule",),
    "checkpoint": ("policy",),
    "remat2": ("policy",),
    "reduce": ("computation",),  # its jaxpr is another parameter
    "debug_callback": ("effect",),
}


def is_tracer(value: object) -> bool:
    return isinstance(value, jax.core.Tracer)


def under_tracing() -> bool:
    """Tell whether a JAX transformation is active, even one that only a closure's values are in."""
    current = jax.extend.core.get_opaque_trace_state()
    with outside_tracing():
        return bool(current != jax.extend.core.get_opaque_trace_state())


def outside_tracing() -> contextlib.AbstractContextManager[None]:
    """Inside this, concrete values are computed on at once, as if no `jit` were active."""
    return jax.core.eval_context()


@contextlib.contextmanager
def outside_mesh() -> Iterator[None]:
    """Leave the mesh of `jax.set_mesh`, under which every operation would need a sharding.

    The mesh of a trace can be left only together with the trace.
    """
    if jax.sharding.get_abstract_mesh().empty or under_tracing():
        yield
        return
    from jax._src import config, mesh  # `jax.set_mesh` refuses to work inside a `shard_map`

    concrete_mesh = getattr(mesh, "device_context", None) or config.device_context  # moved in 0.12
    earlier = concrete_mesh.swap_local(mesh.empty_concrete_mesh)
    try:
        with jax.sharding.use_abstract_mesh(mesh.empty_abstract_mesh):
            yield
    finally:
        concrete_mesh.set_local(earlier)


def loop_in_one_kernel(count: Any, body: Callable[[jax.Array, T], T], carry: T) -> T:
    """Run `fori_loop` from 0, as one machine function on a CPU.

    An operation then costs a nanosecond, and not a kernel's 80. The body must not sort, scatter or
    multiply matrices. A release of XLA that ignored the mark would only be slower.
    """
    zero = np.int32(0)  # a JAX array here would be traced, and become an argument of the call
    step = jax.make_jaxpr(body)(zero, carry)
    structure = jax.tree.structure(carry)

    def loop(count: jax.Array, constants: list[Any], leaves: list[Any]) -> Any:
        def advance(index: jax.Array, leaves: list[Any]) -> Any:
            return evaluate_jaxpr(step.jaxpr, constants, [index, *leaves])

        with set_xla_metadata(xla_cpu_small_call=None, inlineable=None):
            # XLA aborts the process if such a call has an argument that it has optimized away.
            witnesses = [x[(0,) * x.ndim] for x in constants if x.size]
            return jax.lax.fori_loop(zero, count, advance, leaves), witnesses

    # XLA would also optimize away an argument that it knew to be constant.
    arguments = jnp.int32(count), list(map(jnp.asarray, step.consts)), jax.tree.leaves(carry)
    arguments = jax.lax.optimization_barrier(arguments)
    with set_xla_metadata(xla_cpu_small_call="true", inlineable="false"):
        results = jax.jit(loop)(*arguments)
    leaves, _ = jax.lax.optimization_barrier(results)
    return cast(T, jax.tree.unflatten(structure, leaves))


def as_vector_work(words: jax.Array, zero: Any) -> jax.Array:
    """Return the words, after a few operations with a `zero` that is known only at run time.

    Inside `loop_in_one_kernel`, LLVM unrolls a short loop that does little more than copy, and
    leaves it scalar. A loop with a longer body is vectorized, and takes less time.
    """
    return cast(jax.Array, (((words ^ zero) + zero) | zero) - zero)


def evaluate_jaxpr(jaxpr: Any, constants: Sequence[object], leaves: Sequence[object]) -> list[Any]:
    return jax.core.eval_jaxpr(jaxpr, list(constants), *leaves)


def open_jaxpr(value: Any) -> tuple[Any, Sequence[object]] | None:
    """Return a jaxpr and its constants, or `None` if the value is something else."""
    if hasattr(value, "expand") and hasattr(value, "in_avals"):  # from 0.12 on, a composite
        value = jax.make_jaxpr(lambda *arguments: value.expand(*arguments))(*value.in_avals)
    if isinstance(value, jax.extend.core.ClosedJaxpr):  # from 0.12 on, every jaxpr is one
        return value.jaxpr, value.consts
    return (value, ()) if isinstance(value, jax.extend.core.Jaxpr) else None


def is_literal(variable: object) -> bool:
    return isinstance(variable, jax.extend.core.Literal)


def computing_parameters(equation: Any) -> dict[str, object]:
    """Return those of an operation's parameters that can change its result."""
    passive = _PASSIVE_PARAMETERS.get(equation.primitive.name, ())
    return {name: value for name, value in equation.params.items() if name not in passive}


def function_of_callback(callback: Any) -> object:
    """Take off the wrapper that `pure_callback` puts around a function on each trace."""
    if hasattr(callback, "callback_func"):
        return callback.callback_func, callback.in_tree
    return callback


def is_interrupted_callback(error: Exception) -> bool:
    """Tell whether Ctrl-C ended a Python callback. XLA passes on only the text of its error."""
    is_from_xla = isinstance(error, jax.errors.JaxRuntimeError | ValueError)
    return is_from_xla and "callback" in str(error) and "\nKeyboardInterrupt" in str(error)


def embedding_constants() -> contextlib.AbstractContextManager[object]:
    """Lower every constant into the program, where the cache on disk can see it and keep it.

    From 0.12 on, JAX would pass a large one as a hidden argument.
    """
    from jax._src import config  # the only way to set it for one call

    limit = getattr(config, "embedded_constants_max_bytes", None)
    return contextlib.nullcontext() if limit is None else limit(_MOST_EMBEDDED_BYTES)


def count_parameters(lowered: Lowered) -> int:
    """Count the inputs of a lowered program, with any constants that JAX passes beside ours."""
    module: Any = lowered.compiler_ir("stablehlo")
    functions = module.body.operations
    return next(
        len(each.arguments) for each in functions if each.attributes["sym_name"].value == "main"
    )


def compile_lowered(lowered: Lowered, options: Mapping[str, int]) -> tuple[Compiled, bool]:
    """Return the compiled program, and whether it may be serialized.

    One that came from JAX's own cache serializes without its machine code, and fails only when it
    is run. The options only save time, so a release of XLA that lacks one does without.
    """
    events: list[str] = []

    def listen(event: str, **details: object) -> None:
        events.append(event)

    jax.monitoring.register_event_listener(listen)
    try:
        compiled = None
        if options:
            with contextlib.suppress(jax.errors.JaxRuntimeError):
                compiled = lowered.compile(cast(dict[str, Any], dict(options)))
        compiled = compiled or lowered.compile()
    finally:
        jax.monitoring.unregister_event_listener(listen)
    return compiled, "/jax/compilation_cache/cache_hits" not in events


def serialize(compiled: Compiled, outputs: PyTreeDef | None) -> bytes:
    """Call this before the program's first run: after it, one that sorts cannot be serialized."""
    from jax.experimental import serialize_executable

    return pickle.dumps((serialize_executable.serialize(compiled), outputs))


def deserialize(content: bytes, device: jax.Device) -> tuple[Compiled, PyTreeDef | None]:
    from jax.experimental import serialize_executable

    (code, ins, outs), outputs = pickle.loads(content)
    loaded = serialize_executable.deserialize_and_load(code, ins, outs, device.client, [device])
    return loaded, outputs
