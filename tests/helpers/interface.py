"""List the public interface of whichever jaxsamp is imported, as JSON.

After a release, save that release's as tests/released/COMMIT.json.
"""

import dataclasses
import inspect
import json

import jaxsamp as js

MODULES = {
    "": js,
    "stats.": js.stats,
    "terms.": js.terms,
    "datasets.": js.datasets,
    "mcmc.": js.mcmc,
}


def parameters_of(function):
    """Each as its name, with `*` before it if it is a keyword only, and `=` after if optional."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        ("*" if each.kind is each.KEYWORD_ONLY else "")
        + each.name
        + ("" if each.default is each.empty else "=")
        for each in parameters
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    ]


def public_interface():
    found = {}
    for prefix, module in MODULES.items():
        for name in module.__all__:
            member = getattr(module, name)
            found[prefix + name] = parameters_of(member)
            if not inspect.isclass(member) or issubclass(member, Exception):
                continue
            fields = dataclasses.fields(member) if dataclasses.is_dataclass(member) else ()
            for label in {*dir(member), *(field.name for field in fields)}:
                if not label.startswith("_"):
                    found[f"{prefix}{name}.{label}"] = parameters_of(getattr(member, label, None))
    return found


if __name__ == "__main__":
    lines = [
        f"{json.dumps(name)}: {json.dumps(x)}" for name, x in sorted(public_interface().items())
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
