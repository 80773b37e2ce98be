"""What makes two stored runs the same run, so that one may continue the other."""

import json
from typing import cast

import jax
import numpy as np

from jaxsamp.core.aliases import HostArray
from jaxsamp.core.compilation.caller_functions import digest_of
from jaxsamp.core.errors import warn
from jaxsamp.core.execution.measurement import Measurement
from jaxsamp.core.execution.model import Model, description, functions_of
from jaxsamp.core.execution.plan import Plan
from jaxsamp.core.streams import STREAMS_VERSION, Key, key_words
from jaxsamp.core.version import __version__
from jaxsamp.io.archive.stored_format import FORMAT_VERSION, Arrays, Manifest, digest
from jaxsamp.io.archive.stored_run import Folder, SingleFile

# What must agree for a run to be continued, and how a message names it.
_IDENTITY = {
    "streams": "random stream, begun by another release (it can still be read)",
    "model": "model",
    "key": "key",
    "num_draws": "number of draws (`extend` makes a run longer)",
    "chunk_size": "chunk size",
}
_FUNCTIONS = {"model": "custom term or bias", "statistic": "statistic"}
_ON_HOST = "on the host"  # stands in for the digest of a function that calls back to Python


def manifest_of(
    key: Key,
    model: Model,
    leaves: Arrays,
    plan: Plan,
    measurement: Measurement,
    first_draws: HostArray,
) -> Manifest:
    """Describe a run, without its lengths, on which a chunk's draws do not depend.

    The caller's functions in the model must have been traced.
    """
    info = {name: np.asarray(x).tolist() for name, x in plan.info.items()}
    source = {
        "model": {"description": description(model), "digest": digest(*leaves.values())},
        "key": key_words(key).tolist(),
        "streams": STREAMS_VERSION,
        "first_draws": digest(first_draws, np.array(json.dumps(info))),
    }
    functions = {}
    if of_model := functions_of(model):
        functions["model"] = digest_of(of_model) or _ON_HOST
    if measurement.function is not None:
        functions["statistic"] = digest_of([measurement.function]) or _ON_HOST
    if functions:
        source["functions"] = functions
    manifest = {
        "format_version": FORMAT_VERSION,
        "written_by": f"jaxsamp {__version__}, JAX {jax.__version__}",
        "run": digest(np.array(json.dumps(source))),
        **source,
        "num_first_draws": len(first_draws),
        "info": info,
        "draws_per_chain": plan.draws_per_chain,
        "labels": plan.layout.labels._asdict() if measurement.keeps_draws else None,
        "shape": measurement.view.edges_of if measurement.keeps_draws else None,
    }
    text = json.dumps(manifest, default=lambda x: x.item() if isinstance(x, np.number) else str(x))
    return cast(Manifest, json.loads(text))


def check_continues(earlier: Folder | SingleFile, manifest: Manifest, extend: bool) -> None:
    """Raise if a stored run is another one, and warn if that cannot be known."""
    stored = earlier.manifest
    for name, what in _IDENTITY.items():
        if stored.get(name) != manifest[name] and not (extend and name == "num_draws"):
            raise _another_run(earlier, what)
    if "run" not in stored:  # the chunks of version 1 do not say whose they are
        raise _another_run(earlier, "format, begun by another release (it can still be read)")
    doubts = {what: _compare_function(earlier, manifest, name) for name, what in _FUNCTIONS.items()}
    changes_coins = _is_by_older_coins(stored, manifest)
    if stored["first_draws"] != manifest["first_draws"] and not changes_coins:
        raise _another_run(
            earlier, "random stream: another method, start, statistic, platform or release"
        )
    if manifest["num_draws"] < stored["num_draws"]:
        raise ValueError(
            f"{earlier.path} has {stored['num_draws']:,} draws already. `extend` takes the number "
            "that it is to have in all."
        )
    if changes_coins:
        warn(
            f"{earlier.path} was begun by an earlier release, whose chains tossed other coins. Its "
            "draws are kept. The rest have the same law, but are not those that it would have made."
        )
    for what, doubt in doubts.items():
        if doubt is not None:
            warn(
                f"It cannot be checked that {earlier.path} was made with the same {what}: {doubt}. "
                f"The first {stored['num_first_draws']} draws agree, so the stored draws are kept. "
                "If the function has changed, set `overwrite` to start afresh."
            )


def has_older_coins(stored: Manifest) -> bool:
    """Tell whether a run was made by packed chains whose draws this release cannot repeat."""
    return stored["format_version"] == 2 and stored["info"].get("method") in ("trade", "switch")


def _is_by_older_coins(stored: Manifest, manifest: Manifest) -> bool:
    """Tell whether two runs differ in nothing else. Of a statistic that is unknown."""
    same_chains = all(
        stored["info"].get(x) == manifest["info"].get(x) for x in ("method", "sweeps")
    )
    same_form = all(stored.get(name) == manifest[name] for name in ("labels", "shape"))
    keeps_draws = manifest["labels"] is not None
    return has_older_coins(stored) and same_chains and same_form and keeps_draws


def _compare_function(earlier: Folder | SingleFile, manifest: Manifest, name: str) -> str | None:
    """Raise if one of the `_FUNCTIONS` has changed. If that cannot be known, return the reason."""
    stored = earlier.manifest
    then = stored.get("functions", {}).get(name)
    now = manifest.get("functions", {}).get(name)
    if then == now:
        return "it runs on the host, where its code cannot be read" if now == _ON_HOST else None
    if now is not None and "functions" not in stored:
        return "the run does not record it"
    if now is not None and stored["written_by"] != manifest["written_by"]:
        return f"the run was begun by {stored['written_by']}, which traces it in another way"
    raise _another_run(earlier, _FUNCTIONS[name])


def _another_run(earlier: Folder | SingleFile, what: str) -> ValueError:
    return ValueError(
        f"{earlier.path} holds a run with a different {what}, so it cannot be continued. "
        "Choose another name, or set `overwrite` to start afresh."
    )
