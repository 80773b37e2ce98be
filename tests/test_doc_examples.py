"""The examples in the docstrings, the README and the manual run, and the manual is whole."""

import doctest
import importlib
import inspect
import pkgutil
import re
import warnings

import examples
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsamp as js

DOCS = examples.ROOT / "docs"
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:,\d{3})*\.?\d*(?:e[-+]?\d+)?")
OTHER_KEYS = 8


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


def outputs_of(text):
    return [example["output"] or "" for example in examples.EXAMPLE.finditer(text)]


def first_words(output):
    return re.findall(r"[A-Za-z]{2,}", output.partition("\n")[0])


def numbers_in(output):
    return np.array([float(text.replace(",", "")) for text in NUMBER.findall(output)])


def stale_outputs(text, fresh, folder):
    """Return the outputs whose numbers are not what the examples print.

    On another platform a key may give other draws. So a number may differ by about as much as
    other keys change it, and one that no key changes may differ only by rounding.
    """
    shown = outputs_of(text)
    printed = [numbers_in(output) for output in outputs_of(fresh)]
    allowances = [1e-5 * abs(numbers) + 1e-6 for numbers in printed]

    def is_stale(place):
        numbers = numbers_in(shown[place])
        if numbers.shape != printed[place].shape:
            return True
        return (abs(numbers - printed[place]) > allowances[place]).any()

    for seed in range(1, OTHER_KEYS + 1):
        if not any(map(is_stale, range(len(shown)))):
            break
        reseeded = text.replace("random.key(", f"random.key({100 * seed} + ")
        with warnings.catch_warnings(action="ignore"):
            again = examples.with_fresh_output(reseeded, folder / str(seed))
        for place, numbers in enumerate(map(numbers_in, outputs_of(again))):
            if numbers.shape == printed[place].shape:
                allowances[place] = np.maximum(allowances[place], 4 * abs(numbers - printed[place]))
    return [output for place, output in enumerate(shown) if is_stale(place)]


def test_a_number_that_an_example_does_not_print_is_noticed(tmp_path):
    code = "import jax\nprint(1.5, jax.random.uniform(jax.random.key(0)))"
    fresh = examples.with_fresh_output(f"```python\n{code}\n```\n", tmp_path)
    uniform = outputs_of(fresh)[0].split()[1]
    assert not stale_outputs(fresh.replace(uniform, "0.5"), fresh, tmp_path / "other draw")
    assert stale_outputs(fresh.replace(uniform, "9.5"), fresh, tmp_path / "no draw")
    assert stale_outputs(fresh.replace("\n1.5 ", "\n1.6 "), fresh, tmp_path / "constant")


@pytest.mark.parametrize("page", examples.pages(), ids=lambda page: page.name)
def test_a_page_shows_what_its_examples_print_and_draw(page, tmp_path):
    text = page.read_text("utf-8")
    fresh = examples.with_fresh_output(text, tmp_path)
    assert list(map(first_words, outputs_of(fresh))) == list(map(first_words, outputs_of(text)))
    assert not stale_outputs(text, fresh, tmp_path), "Run docs/tools/examples.py."
    shown = re.findall(r"figures/(\w+\.png)", text)
    assert sorted(shown) == sorted(figure.name for figure in tmp_path.glob("*.png"))


def test_the_readmes_command_shows_the_result_that_the_manual_checks():
    printed = (examples.ROOT / "README.md").read_text("utf-8").split("```text\n")[1].split("```")[0]
    assert printed.partition("\n")[2] in (DOCS / "reading-results.md").read_text("utf-8")


def test_the_reference_has_every_public_name():
    text = "".join(page.read_text("utf-8") for page in DOCS.glob("reference/*.md"))
    assert set(re.findall(r"^::: jaxsamp\.(\w+)$", text, re.MULTILINE)) == set(js.__all__)


@pytest.mark.slow
def test_the_table_of_info_has_every_key(key):
    margins = js.FixedMargins([2, 2, 1, 1], [2, 2, 1, 1])
    graphs = js.ERGM(6, "edges + triangle", [-1.0, 0.1])
    kernel = js.mcmc.metropolis_hastings(lambda x: -(x**2), js.mcmc.gaussian_walk(1.0))
    runs = [
        *(margins.sample(key, 99, method=method) for method in ("trade", "rao", "maxent")),
        graphs.sample(key, 99, method="cftp"),
        graphs.sample(key, 99, method="gibbs", draws_per_chain=3),
        js.ERGM(200, "edges + gwesp(0.25, fixed=TRUE)", [-6.0, 0.5]).sample(key, 2),
        js.mcmc.run(key, kernel, jnp.zeros(2), 10),
    ]
    table = (DOCS / "reading-results.md").read_text("utf-8").partition("| Key |")[2]
    first_cells = "".join(re.findall(r"^\|(.*?)\|", table, re.MULTILINE))
    assert set(re.findall(r"`(\w+)`", first_cells)) == {name for run in runs for name in run.info}
