"""How jaxsamp reports a request that it cannot meet, or a result that it cannot trust."""

import contextlib
import contextvars
import inspect
import operator
import warnings
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp

from jaxsamp.core.aliases import Flag
from jaxsamp.core.jax_internals import is_tracer
from jaxsamp.core.jax_primitives import with_reason

_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]
_held_warnings = contextvars.ContextVar[list[str] | None]("held_warnings", default=None)


class InfeasibleError(ValueError):
    """Nothing satisfies the constraints."""


class ConvergenceError(RuntimeError):
    """A computation used up its budget without reaching an answer."""


class SamplingWarning(UserWarning):
    """A result was returned, but may not be what the caller asked for."""


class Diagnostic(NamedTuple):
    """A check on draws. If it fails, an ordinary call warns, and a traced one clears `ok`."""

    failed: Flag
    explain: Callable[[], str]  # called only when `failed` is concrete and true
    error: type[Exception] | None = None  # raised in place of the warning
    clears_ok: bool = True  # False where the draws at fault are marked one by one
    reason: str | None = None  # for a traced call, if `explain` quotes numbers
    is_reported: bool = False

    def marking(self, ok: Flag) -> Flag:
        """Under tracing, clear `ok` if the check fails, and leave the reason for `checkify`."""
        if not (is_tracer(self.failed) or self.failed):
            return ok
        holds = ~jnp.asarray(self.failed, bool)
        explained = with_reason(ok, holds, self.reason or self.explain())
        return explained & holds if self.clears_ok else explained

    def report(self) -> None:
        if self.failed and self.error:
            raise self.error(self.explain())
        if self.failed and not self.is_reported:
            warn(self.explain())


def warn(message: str) -> None:
    """Issue a `SamplingWarning` that points at the first caller outside the package."""
    if (held := _held_warnings.get()) is not None:
        held.append(message)
        return
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(
        (_PACKAGE, contextlib.__file__)
    ):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, SamplingWarning, stacklevel=level)


@contextlib.contextmanager
def holding_warnings() -> Iterator[list[str]]:
    """Inside this, `warn` only adds to a list, so that the caller can say what each is about."""
    held: list[str] = []
    token = _held_warnings.set(held)
    try:
        yield held
    finally:
        _held_warnings.reset(token)


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_count(name: str, value: object, *, least: int = 1) -> int:
    """Return `value` as a Python integer that fits in 32 bits."""
    try:
        count = operator.index(value)  # type: ignore[arg-type]
    except TypeError:
        raise TypeError(
            f"{name} must be an integer, and static under jit; got {value!r}."
        ) from None
    if not least <= count < 2**31:
        raise ValueError(f"{name} must be at least {least} and under 2**31; got {count}.")
    return count
