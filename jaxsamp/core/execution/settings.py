"""How the driver runs. No setting changes the draws."""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import NamedTuple

from jax.sharding import Mesh

from jaxsamp.core.errors import check_count


class Settings(NamedTuple):
    mesh: Mesh | None = None
    threads: int | None = None
    progress: bool | None = None


_DEFAULTS = Settings()
current = contextvars.ContextVar("jaxsamp_settings", default=_DEFAULTS)


@contextlib.contextmanager
def settings(
    *, mesh: Mesh | None = None, threads: int | None = None, progress: bool | None = None
) -> Iterator[None]:
    """Choose where the calls inside a `with` block run. One key gives the same draws anywhere.

    Args:
        mesh: The devices to spread chains over. By default an ordinary call uses all that JAX can
            see, and a traced call uses one.
        threads: The host threads that feed a single CPU device. By default, one for each core.
        progress: Whether long calls show a progress bar. By default they do in a terminal or a
            notebook.

    Returns:
        A context manager.

    Examples:
        >>> with js.settings(threads=1, progress=False):
        ...     draws = js.FixedMargins([1, 1], [1, 1]).sample(jax.random.key(0), 10)
    """
    if mesh is not None and not isinstance(mesh, Mesh):
        raise TypeError(f"mesh must be a jax.sharding.Mesh; got {type(mesh).__name__}.")
    threads = None if threads is None else check_count("threads", threads)
    given = Settings(mesh, threads, progress)._asdict()
    changes = {name: x for name, x in given.items() if x is not None}
    token = current.set(current.get()._replace(**changes))
    try:
        yield
    finally:
        current.reset(token)
