"""Pajek, UCINET DL, GraphML, GML and Matrix Market: nothing is merged or dropped in silence."""

import io
import zipfile

import numpy as np
import pytest

import jaxsamp as js

PATH = [[0, 1, 0], [0, 0, 1], [0, 0, 0]]
BACK = [[0, 0, 0], [0, 0, 0], [1, 0, 0]]
VERTICES = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n'
NODES = '<node id="a"/><node id="b"/><node id="c"/>'
PATH_EDGES = '<edge source="a" target="b"/><edge source="b" target="c"/>'


def cells(matrix):
    return np.asarray(matrix).astype(int).tolist()


def graphml(body, opening=""):
    namespace = "http://graphml.graphdrawing.org/xmlns"
    return f'<?xml version="1.0"?>\n{opening}<graphml xmlns="{namespace}">{body}</graphml>'


def zipped(text):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as file:
        file.writestr(zipfile.ZipInfo("birds.csv"), text)
    return archive.getvalue()


def graph(name, body):
    return f'<graph id="{name}" edgedefault="directed">{body}</graph>'


SEVERAL = {
    "relations": VERTICES + '*Arcs :1 "{0}"\n1 2\n2 3\n*Arcs :2 "{1}"\n3 1\n',
    "networks": f"*Network {{0}}\n{VERTICES}*Arcs\n1 2\n2 3\n*Network {{1}}\n{VERTICES}*Arcs\n3 "
    "1\n",
    "graphml": graphml(
        graph("{0}", NODES + PATH_EDGES) + graph("{1}", NODES + '<edge source="c" target="a"/>')
    ),
    "dl": "DL N=3 NM=2\nLEVEL LABELS:\n{0}\n{1}\nDATA:\n0 1 0\n0 0 1\n0 0 0\n0 0 0\n0 0 0\n1 0 0\n",
}


@pytest.mark.parametrize("names", [("likes", "hates"), ("kin", "trade")])
@pytest.mark.parametrize("form", SEVERAL)
def test_one_of_several_networks_must_be_chosen(write, form, names):
    path = write(SEVERAL[form].format(*names), "ties.txt")
    with pytest.raises(ValueError, match=f"{names[0]}.*{names[1]}") as refusal:
        js.read_matrix(path)
    assert "`relation`" in str(refusal.value)
    assert cells(js.read_matrix(path, relation=names[0])) == PATH
    assert cells(js.read_matrix(path, relation=names[1])) == BACK
    assert cells(js.read_matrix(path, relation=2)) == BACK


def test_a_nested_graph_is_not_dropped(write):
    inner = graph("inner", NODES + PATH_EDGES)
    outer = graph(
        "outer", f'<node id="x">{inner}</node><node id="y"/><edge source="x" target="y"/>'
    )
    path = write(graphml(outer))
    with pytest.raises(ValueError, match="`relation`"):
        js.read_matrix(path)
    assert cells(js.read_matrix(path, relation="inner")) == PATH


@pytest.mark.parametrize(
    "text",
    [
        VERTICES + "*Matrix\n0 1 0\n0 0 0\n0 0 0\n*Arcs\n2 3\n",
        VERTICES + "*Matrix\n0 1 0 0\n0 1 0 0 0\n",
        VERTICES + "*Matrix\n0.000 1.000 0.000\n0.000 0.000 1.000\n0.000 0.000 0.000\n",
        VERTICES + "*Arcslist\n1 2\n2 3\n",
        "*vertices 3\n1 O'Brien\n2 b\n3 D'Arcy\n*arcs\n1 2 1 c Blue\n2 3\n",
        "DL n=3\nformat = fullmatrix\ndata:\n0 1 0\n0 0 1\n0 0 0\n",
        "dl n=3 format=edgelist1\nlabels embedded\ndata:\nann bea\nbea cy\n",
        "DL N=3 FORMAT=NODELIST1\nLABELS:\nx,y,z\nDATA:\n1 2\n2 3\n",
        graphml(graph("g", NODES + PATH_EDGES), opening=f"<!-- {'a licence, ' * 2000} -->\n"),
        graphml(
            '<key id="w" for="edge" attr.name="weight" attr.type="int"><default>0</default></key>'
            + graph(
                "g",
                NODES
                + PATH_EDGES.replace("/>", '><data key="w">1</data></edge>')
                + '<edge source="c" target="a"/>',
            )
        ),
    ],
    ids=lambda text: text[-30:],
)
def test_forms_of_one_path(write, text):
    assert cells(js.read_matrix(write(text, "ties.txt"))) == PATH


def test_a_short_pajek_matrix_is_warned_of(write):
    with pytest.warns(js.SamplingWarning, match="last cells"):
        assert cells(js.read_matrix(write(VERTICES + "*Matrix\n0 1 0\n0 0 1\n"))) == PATH


@pytest.mark.parametrize("name", ["age", "size"])
def test_a_graphml_attribute_has_its_default(write, name):
    key = f'<key id="k" for="node" attr.name="{name}" attr.type="int"><default>7</default></key>'
    nodes = '<node id="a"><data key="k">3</data></node><node id="b"/>'
    assert js.read_attributes(write(graphml(key + graph("g", nodes))))[name].tolist() == [3, 7]


@pytest.mark.parametrize("directed", [0, 1])
def test_a_repeated_edge_in_gml_needs_presence(write, directed):
    nodes = 'node [ id 0 label "a" ] node [ id 1 label "b" ]'
    path = write(f"graph [ directed {directed} {nodes} {'edge [ source 0 target 1 ] ' * 2}]")
    with pytest.raises(ValueError, match="`presence`"):
        js.read_matrix(path)
    assert cells(js.read_matrix(path, presence=True)) == [[0, 1], [1 - directed, 0]]


@pytest.mark.parametrize(
    ("content", "what"),
    [
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 0,5\n", "0,5|comma"),
        ("%%MatrixMarket matrix array real general\n1 2\n1\n0,25\n", "0,25|comma"),
        ('{"id": null, "format": "Biological Observation Matrix 1.0.0", "rows": []}', "JSON"),
        ('{\n "nodes": [{"id": 1}],\n "links": []\n}', "JSON"),
        (zipped("1,0\n0,1\n"), "zip"),
    ],
)
def test_what_cannot_be_read_is_named(write, content, what):
    with pytest.raises(ValueError, match=what):
        js.read_matrix(write(content), presence=True)


@pytest.mark.parametrize(
    "text",
    [
        VERTICES + "*Arcs\n1 2\n2 3\n3 1 NA\n",
        graphml(
            '<key id="w" for="edge" attr.name="Weight" attr.type="double"/>'
            + graph(
                "g",
                NODES + PATH_EDGES + '<edge source="c" target="a"><data key="w">NaN</data></edge>',
            )
        ),
    ],
    ids=["Pajek", "GraphML"],
)
def test_a_weight_that_is_no_number_is_a_missing_tie(write, text):
    with pytest.warns(js.SamplingWarning, match="not observed"):
        assert cells(js.read_matrix(write(text))) == PATH
    assert cells(js.read_missing(write(text))) == BACK
