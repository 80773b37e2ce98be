"""The examples in the docstrings, the README and the manual run."""

import doctest
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import pytest

import jaxsamp as js

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"```python\n(.*?)```", re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if EXAMPLE.search(page.read_text("utf-8"))
]


@pytest.mark.slow
def test_docstring_examples():
    attempted = 0
    for module in pkgutil.walk_packages(js.__path__, "jaxsamp."):
        if not module.name.endswith("__main__"):
            names = {"jax": jax, "jnp": jnp, "js": js}
            result = doctest.testmod(importlib.import_module(module.name), extraglobs=names)
            assert result.failed == 0
            attempted += result.attempted
    assert attempted > 0


def public_callables():
    for module in (js, js.stats, js.terms, js.datasets, js.mcmc):
        for name in module.__all__:
            found = getattr(module, name)
            if callable(found):
                yield found
            if inspect.isclass(found) and not issubclass(found, Exception):
                for label, member in inspect.getmembers(found, inspect.isroutine):
                    if not label.startswith("_") and "jaxsamp" in member.__module__:
                        yield member


def test_each_public_callable_explains_its_arguments_and_its_result():
    for found in public_callables():
        text, name = inspect.getdoc(found) or "", found.__qualname__
        assert text, name
        assert "the paper" not in text.lower(), name
        if inspect.isroutine(found) or "Args:" in text:
            signature = inspect.signature(found)
            for argument in signature.parameters.keys() - {"self"}:
                assert re.search(rf"^    \**{argument}: ", text, re.MULTILINE), (name, argument)
            if inspect.isroutine(found) and signature.return_annotation is not None:
                assert "Returns:" in text, name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    exec("\n".join(EXAMPLE.findall(page.read_text("utf-8"))), names)
    assert names["js"] is js
