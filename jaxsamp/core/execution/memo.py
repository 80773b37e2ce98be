"""All that a model remembers: what depends on it alone and is slow to find, such as its pilot."""

import copy
from collections.abc import Callable, Hashable
from typing import TypeVar, cast

from jaxsamp.core import meshes, target
from jaxsamp.core.jax_internals import outside_mesh, outside_tracing
from jaxsamp.core.recent import Recent
from jaxsamp.core.tracing import as_numpy

T = TypeVar("T")

MOST_RESULTS = 16  # only a loop over `start` graphs comes near this


class Memo:
    """Results by name, on the host. A traced model gets one that keeps nothing."""

    _scope: Hashable = None

    def __init__(self, *, keeps: bool = True) -> None:
        self._results = Recent[Hashable, object](MOST_RESULTS) if keeps else None

    def under(self, scope: Hashable) -> "Memo":
        """Return a memo that shares this one's room, but recalls only the results of one scope."""
        scoped = copy.copy(self)
        scoped._scope = scope  # noqa: SLF001
        return scoped

    def recall(self, name: Hashable, compute: Callable[[], T]) -> T:
        """Compute a result the first time that it is asked for, even from inside `jit`.

        Its groups have one width on every device, so that what is chosen by it is chosen alike.
        """
        if self._results is None:
            return compute()
        with outside_tracing():  # which is where it will run
            narrow = target.current().narrow
        name = self._scope, name, narrow.counts_launches
        result = self._results.get(name)
        if result is None:
            with outside_tracing(), outside_mesh(), meshes.outside_call(), target.assuming(narrow):
                result = as_numpy(compute())
            self._results.put(name, result)
        return cast(T, result)
