"""A progress bar for long calls, shown only where someone is watching."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

import jax

from jaxsamp.core.concurrent_tasks import raise_if_stopped
from jaxsamp.core.execution import settings

_QUIET_SECONDS = 2.0


@contextlib.contextmanager
def progress(
    total: int | None, done: int = 0, unit: str = "draws"
) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with the number of units that are done. `total` may be unknown."""
    wanted = settings.current.get().progress
    shown = (_watched() if wanted is None else wanted) and jax.process_index() == 0
    bar = None
    due = None

    def report(count: int) -> None:
        nonlocal bar, due
        raise_if_stopped()
        if due is None:  # the first report follows compilation, which says nothing of the rest
            due = time.monotonic() + (0 if wanted else _QUIET_SECONDS)
        if shown and bar is None and time.monotonic() >= due:
            from tqdm import tqdm

            bar = tqdm(
                total=total,
                initial=done,
                unit=f" {unit}",
                unit_scale=(total or 0) > 999,
                leave=False,
            )
        if bar is not None:
            bar.update(min(count, total or count) - bar.n)

    try:
        yield report
    finally:
        if bar is not None:
            bar.close()


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
