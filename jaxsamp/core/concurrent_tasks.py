"""Running whole tasks side by side on threads, as a study does with its matrices."""

import contextlib
import contextvars
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import NamedTuple, TypeVar

import jax

from jaxsamp.core.tracing import standard_numerics

K = TypeVar("K")
T = TypeVar("T")


class _Team(NamedTuple):
    """What the tasks of one call share."""

    stopped: threading.Event
    calling_out: "threading.RLock"


_team = contextvars.ContextVar[_Team | None]("jaxsamp_team", default=None)


@contextlib.contextmanager
def side_by_side(
    task: Callable[[K], T], items: Sequence[K], threads: int
) -> Iterator[Iterator[tuple[K, T]]]:
    """Yield an iterator of each item with its result, as they finish. Leaving stops the rest."""
    threads = min(threads, len(items))
    if threads < 2 or not _threads_have_my_settings():
        yield ((item, task(item)) for item in items)
        return
    team = _Team(threading.Event(), threading.RLock())

    def run(item: K) -> tuple[K, T]:
        _team.set(team)
        with standard_numerics():
            return item, task(item)

    pool = ThreadPoolExecutor(threads, "jaxsamp-task")
    try:
        futures = [pool.submit(contextvars.copy_context().run, run, item) for item in items]
        yield (future.result() for future in as_completed(futures))
    finally:
        team.stopped.set()
        pool.shutdown(cancel_futures=True)


def raise_if_stopped() -> None:
    """End a task whose result is no longer wanted. Ctrl-C reaches only the main thread."""
    if (team := _team.get()) is not None and team.stopped.is_set():
        raise KeyboardInterrupt


def calling_out(call: Callable[[], T]) -> T:
    """Run a program that calls LAPACK or Python. Enough such calls at once deadlock XLA."""
    if (team := _team.get()) is None:
        return call()
    with team.calling_out:
        result: T = jax.block_until_ready(call())
    return result


def _threads_have_my_settings() -> bool:
    """Tell whether a new thread computes as this one does, as it would not in `jax.enable_x64`."""

    def settings() -> dict[str, object]:
        with standard_numerics():
            return dict(jax.config.values)

    with ThreadPoolExecutor(1) as pool:
        return pool.submit(settings).result() == settings()
