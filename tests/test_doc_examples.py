"""The examples in the docstrings, the README and the manual run."""

import doctest
import importlib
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


def test_docstring_examples():
    attempted = 0
    for module in pkgutil.walk_packages(js.__path__, "jaxsamp."):
        if not module.name.endswith("__main__"):
            names = {"jax": jax, "jnp": jnp, "js": js}
            result = doctest.testmod(importlib.import_module(module.name), extraglobs=names)
            assert result.failed == 0
            attempted += result.attempted
    assert attempted > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    exec("\n".join(EXAMPLE.findall(page.read_text("utf-8"))), names)
    assert names["js"] is js
