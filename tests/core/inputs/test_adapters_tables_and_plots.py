"""Familiar objects in and out, host statistics, tables and plots."""

import igraph
import jax
import jax.numpy as jnp
import matplotlib
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import sparse

import jaxsamp as js

matplotlib.use("agg")
WOMEN = js.datasets.southern_women()


@pytest.mark.parametrize(
    "convert",
    [np.asarray, jnp.asarray, lambda m: m.values.tolist(), lambda m: sparse.csc_matrix(m.values)]
    + [
        getattr(js.LabelledMatrix, f"to_{name}")
        for name in ("scipy", "pandas", "networkx", "igraph")
    ],
)
def test_every_form_of_a_matrix_gives_the_same_result(key, convert):
    expected = js.null_test(key, WOMEN, js.stats.c_score, num_draws=99).to_dict()
    assert js.null_test(key, convert(WOMEN), js.stats.c_score, num_draws=99).to_dict() == expected
    assert js.stats.c_score(convert(WOMEN)) == pytest.approx(expected["observed"])


def test_a_draw_converts_back_with_its_labels(key):
    frame = WOMEN.to_pandas()
    draw = js.FixedMargins.from_matrix(frame).sample(key, 3).matrix(-1)
    pd.testing.assert_series_equal(draw.to_pandas().sum(), frame.sum())
    degrees = dict(draw.to_networkx().degree)
    assert degrees == dict(nx.davis_southern_women_graph().degree)
    graph = draw.to_igraph()
    assert dict(zip(graph.vs["name"], graph.degree(), strict=True)) == degrees


@pytest.mark.parametrize("make", [nx.Graph, nx.DiGraph])
def test_a_graph_knows_its_kind(key, make):
    graph = make([("a", 1), (1, (2, 3)), ((2, 3), "d"), ("d", "e")])
    for given in (graph, igraph.Graph.from_networkx(graph, "name")):
        null = js.LooseMargins.from_matrix(given, fixed="total")
        drawn = null.sample(key, 1).matrix(0).to_networkx()
        assert (type(drawn), list(drawn), drawn.size()) == (make, list(graph), 4)
    assert js.fit_ergm(key, graph, [js.terms.edges()]).num_dyads == (
        20 if graph.is_directed() else 10
    )


def test_objects_that_would_be_misread_are_refused():
    frame = pd.DataFrame([[0, 1], [1, 0]], ["a", "b"], ["b", "a"])
    with pytest.raises(ValueError, match="no loops"):  # its columns are in another order
        js.FixedMargins.from_matrix(frame, kind="directed")
    with pytest.raises(ValueError, match=r"matrix\[0, 1\] is 2"):
        js.FixedMargins.from_matrix(nx.MultiGraph([(0, 1), (0, 1)]))
    with pytest.raises(ValueError, match=r"matrix\[1, 0\] is <NA>"):
        js.FixedMargins.from_matrix(pd.DataFrame({"a": [1, None], "b": [0, 1]}, dtype="Int64"))


def test_a_networkx_statistic_on_the_host(key):
    def clustering(matrix):
        return nx.transitivity(nx.from_numpy_array(matrix))

    graph, options = js.datasets.florentine_marriages(), {"fixed": "total", "num_draws": 200}
    with pytest.raises(TypeError, match="on_host"):
        js.null_test(key, graph, lambda m: np.linalg.eigvalsh(m)[-1], **options)
    hosted, native = (
        js.null_test(key, graph, f, **options)
        for f in (js.on_host(clustering), js.stats.transitivity)
    )
    assert (hosted.statistic, hosted.p_value) == ("clustering", native.p_value)
    assert hosted.mean == pytest.approx(native.mean)


def test_labels_stay_text_in_html_and_csv(key, tmp_path):
    names = ("<script>", "=1+1", "007", "-$x^$", *WOMEN.row_labels[4:])
    matrix = js.LabelledMatrix(WOMEN.values, names, WOMEN.col_labels)
    assert "&lt;script&gt;" in matrix._repr_html_()
    matrix.to_csv(tmp_path / "matrix.csv")
    assert '"\'=1+1"' in (tmp_path / "matrix.csv").read_text("utf-8")
    assert js.read_matrix(tmp_path / "matrix.csv").row_labels == names

    result = js.null_test(key, matrix, js.stats.cooccurrence)
    frame = result.to_pandas()
    assert (len(frame), set(frame["entry_1"]) | set(frame["entry_2"])) == (153, set(names))
    assert frame["entry_1"][0] in str(result)
    assert "<script>" not in result._repr_html_()
    result.to_csv(tmp_path / "pairs.csv")
    assert '"=' not in (tmp_path / "pairs.csv").read_text("utf-8")
    result.plot().figure.canvas.draw()  # "$x^$" is not valid mathematics
    pyplot.close("all")


def test_each_result_prints_and_plots(key):
    null, test = js.FixedMargins.from_matrix(WOMEN), js.null_test(key, WOMEN, js.stats.c_score)
    fit = js.fit_ergm(key, js.datasets.florentine_marriages(), [js.terms.edges()])
    mean = pd.Series({"x": 0.4, "y": 0.5})
    vectors = js.CorrelatedBinary.fit(key, mean, 0.2, method="table")
    kernel = js.mcmc.metropolis_hastings(lambda x: -(x**2), js.mcmc.gaussian_walk(1.0))
    for result, label in (
        (test, "c_score"),
        (null.sample(key, 9), "sweeps"),
        (
            js.FixedMargins((3, 3, 2, 2), (2, 3, 1, 2, 2)).sample(key, 99, method="columns"),
            "weight",
        ),
        (fit.model.sample(key, 9), "bounding chains"),
        (fit, "coefficient"),
        (fit.goodness_of_fit(key, 20), "degree"),
        (vectors, "requested correlation"),
        (js.summarize(key, null, js.stats.c_score, 99), "mean"),
        (js.mcmc.run(key, kernel, jnp.zeros(2), 9), "draw"),
        (WOMEN, "column"),
        (js.max_entropy([1, 1], [1, 1]), "column"),
    ):
        ax = np.ravel(result.plot())[0]
        assert label in ax.get_xlabel()
        assert ax.has_data()
        assert "<table>" in result._repr_html_()
        assert 1 < len(str(result).splitlines()) < 60
    assert test.plot().lines[0].get_xdata()[0] == test.observed
    assert list(vectors.sample(key, 5).to_pandas()) == ["x", "y"]
    pyplot.close("all")


def test_the_pilots_legend_tells_its_starts_apart(key: jax.Array) -> None:
    ax = js.FixedMargins.from_matrix(js.datasets.southern_women()).sample(key, 10).plot()
    own, distant, used = (text.get_text() for text in ax.get_legend().get_texts())
    assert "where the draws do" in own
    assert "distant" in distant
    assert "sweeps used" in used
    for line in ax.lines[:-1]:  # only the data have all 89 of the data's ones
        assert (line.get_ydata()[0] == 89) == (line.get_linestyle() == "-")
