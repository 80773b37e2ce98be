"""Files as people keep them: long tables, marks, extra columns, and other programs' formats."""

import gzip
import io
import os
import re
import warnings
import zipfile

import igraph
import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import jaxsamp as js
from jaxsamp.cli import main


def gzipped(content):
    """With no time stamp, which would give a test another name in each worker."""
    return gzip.compress(content, mtime=0)


BIRDS = "site,species\nA,Parus major\nA,Parus ater\nB,Parus major\nB,Sitta europaea\n"
NAMED = {"index": "site", "columns": "species"}


def ones(matrix):
    rows, cols = matrix.row_labels, matrix.col_labels
    return {(str(rows[i]), str(cols[j])) for i, j in np.argwhere(np.asarray(matrix))}


@pytest.mark.parametrize(
    "content",
    [
        BIRDS,
        BIRDS.replace(",", "\t"),
        BIRDS.replace(",", ";"),
        re.sub(r"[^,\n]+", r'"\g<0>"', BIRDS),
        gzipped(BIRDS.encode()),
        "% by A. N. Other, 2020\n" + BIRDS,
    ],
)
@pytest.mark.parametrize("options", [{}, NAMED])
def test_names_with_spaces(write, content, options):
    matrix = js.read_matrix(write(content), **options)
    assert (matrix.shape, matrix.kind) == ((2, 3), "bipartite")
    assert ones(matrix) == {tuple(line.split(",")) for line in BIRDS.splitlines()[1:]}


COUNTS = "site,species,count,observer\na,x,3,Ann\na,y,0,Bea\nb,y,2,Ann\nb,y,1,Bea\n"
STATUS = "site,species,status\na,wren,present\na,tit,absent\nb,tit,Present\n"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (COUNTS, NAMED | {"values": "count"}),
        (COUNTS, {"layout": "edges", "presence": True}),
        (COUNTS, {"ignore": "observer", "presence": True}),
        (COUNTS, {"index": 0, "columns": 1, "values": 2}),
        (COUNTS.replace(",0,", ",NA,"), NAMED | {"values": "count", "empty_as_zero": True}),
        (STATUS, {}),
        (STATUS.replace("wren", "auk"), NAMED | {"values": "status"}),
        ("site,species,gene id\na,x,0\nb,y,7\nb,y,7\n", NAMED | {"ignore": ["gene id"]}),
        ("id\tnote\tsite\tspecies\n0\t5' end\ta\tx\n1\t\tb\ty\n2\t\tb\ty\n", NAMED),
        (
            "# from biom\n#OTU ID\ts\tt\ttaxonomy\no\t1\t0\tk__B; p__F\np\t0\t1\tk__B\n",
            {"ignore": "taxonomy"},
        ),
        ("family,species,s,t\nParidae,o,1,0\nParidae,p,0,1\n", {"ignore": 0}),
        (",s,t\no,x,\np,,X\n", {"empty_as_zero": True}),
        ("bird,s,t\no,x,\np,,x\n", {"empty_as_zero": True}),
        ("x,\n,x\n", {"empty_as_zero": True}),
        (",s,t\no,1,NA\np,NA,1\n", {"empty_as_zero": True}),
        (",s,t\no,yes,no\np,no,yes\n", {}),
        (",s,t\no,+,0\np,0,4\n", {"presence": True}),
        (",s,t\n#1,1,\n#2,,1\n", {"empty_as_zero": True}),
        (",Num. of hosts sampled,s,t\no,90,4,0\np,12,0,1\n", {"presence": True, "totals": True}),
        ("bee,ant\n1,0\n0,1\n", {"row_labels": False}),
        ("name,bee,wasp\no,1,0\np,0,1\n", {}),
        ("o:1:0\np:0:1\n", {"delimiter": ":"}),
        ("o 1,0 0,0\np 0,0 1,0\n", {}),
    ],
)
def test_absences_stay_zeros(write, content, options):
    np.testing.assert_array_equal(js.read_matrix(write(content), **options), np.eye(2))


def test_a_long_table_of_numbered_plots(write):
    path = write("species,plot,count\na,1,3\na,2,1\nb,1,5\nb,3,2\n")
    with pytest.raises(ValueError, match="`index`, `columns` and `values`"):
        js.read_matrix(path, presence=True)
    matrix = js.read_matrix(path, index="species", columns="plot", values="count")
    assert (matrix.values.tolist(), matrix.col_labels) == ([[1, 1, 0], [1, 0, 1]], (1, 2, 3))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (COUNTS, {}, "'species' holds text.*`ignore`.*`index`"),
        (COUNTS, NAMED, "absences, by column 'count'.*`values`"),
        (STATUS, NAMED, "absences, by column 'status'"),
        ("site,species,Nachweis\na,x1,ja\na,y,nein\n", {}, "column 'Nachweis'"),
        ("from,to,year,sure\na,b,2001,0\nb,a,2002,1\n", {}, "column 'sure'.*`ignore`"),
        (COUNTS, {"index": "plot", "columns": "species"}, "`index` is 'plot'.*'site'"),
        (COUNTS, {"index": "site"}, "both `index` and `columns`"),
        (COUNTS + ",x,1,Ann\n", NAMED | {"values": "count"}, "Line 6.*'site' is empty"),
        (BIRDS + BIRDS, NAMED, "Line 6 repeats the header"),
        (BIRDS.replace("A,Parus a", 'A,"Parus a'), NAMED, "Line 3 opens a quote"),
        ("#OTU ID\ts\tt\ttaxonomy\no\t1\t0\tk__B\np\t0\t1\tk__C\n", {}, "'taxonomy'.*`ignore`"),
        (",s,t\no,x,\np,,x\n", {}, "Line 2, column 't' is empty.*`empty_as_zero`"),
        (",s,t\no,1,NA\np,0,1\n", {}, "holds 'NA'.*`empty_as_zero`"),
        (",s,t\no,1,?\np,0,1\n", {"empty_as_zero": True}, r"holds '\?'"),
        (",s,t\no,x,\np,#DIV/0!,x\n", {}, "Line 3, column 's' holds '#DIV/0!'.*formula"),
        (
            ",Num. of hosts sampled,s,t\no,90,4,0\np,12,0,1\n",
            {"presence": True},
            "effort.*`totals`",
        ),
        ("a|1,b|2\nc|3,d|4\n", {}, "`delimiter`"),
        ("<graphml><graph", {}, "looks like GraphML"),
        (gzipped(BIRDS.encode())[:-9], {}, "gzip file is damaged"),
        (gzipped(b"RDX3\nX\n\0\0\0\3"), {}, "R data"),
        (
            "%%MatrixMarket matrix coordinate integer general\n2 3 1\n1 2 7\n",
            {},
            r"\(1, 2\).*`presence`",
        ),
        (
            "%%MatrixMarket matrix coordinate pattern general\n999999999 2 1\n1 2\n",
            {},
            "size limit",
        ),
        ("from,to\n0,1\n1,0\n", {"nodes": [0, 2]}, "`nodes` lacks 1"),
        (BIRDS, {"nodes": ["A", "B", "C"]}, "which has 'C'.*pair"),
    ],
)
def test_a_file_that_leaves_a_question_names_the_option(write, content, options, message):
    with pytest.raises(ValueError, match=message):
        js.read_matrix(write(content), **options)


def test_two_marks_of_absence_are_pointed_out(write):
    with pytest.warns(js.SamplingWarning, match="Line 3.*'NA', which is read as an absence"):
        js.read_matrix(write(",s,t\no,1,\np,NA,1\n"), empty_as_zero=True)


@pytest.mark.parametrize(
    "content",
    [
        "%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2\n2 1\n",
        "%%MatrixMarket matrix coordinate real symmetric\n% a note\n3 3 1\n2 1 1.0\n",
        "% asym unweighted\n% 2 3\n1 2\n2 1\n",
        "*Vertices 3\n*Arcs\n*Edges\n1 2\n",
        '*Vertices 3\n1 "1"\n*Arcs\n3 1 0\n*Edges\n2 1 1\n',
    ],
)
def test_three_nodes_and_two_arcs(write, content):
    options = {"layout": "edges", "nodes": range(1, 4)} if content.startswith("% ") else {}
    matrix = js.read_matrix(write(content), **options)
    assert matrix.values.tolist() == [[0, 1, 0], [1, 0, 0], [0, 0, 0]]


@pytest.mark.parametrize(
    "writer", ["graphml", "gml", "gexf", "pajek", "igraph graphml", "igraph gml"]
)
def test_graph_files_keep_their_names_and_attributes(tmp_path, writer):
    graph, path = nx.DiGraph([("Ann Lee", "Bea"), ("Bea", "Cy")]), tmp_path / "graph.txt"
    graph.add_node("Dee")
    nx.set_node_attributes(graph, dict(zip(graph, "abba", strict=True)), "team")
    if writer.startswith("igraph"):
        other = igraph.Graph.from_networkx(graph, vertex_attr_hashable="name")
        other.write(str(path), writer.split()[1])
    else:
        getattr(nx, f"write_{writer}")(graph, path)
    matrix, table = js.read_matrix(path), js.read_attributes(path)
    assert (matrix.kind, matrix.row_labels, ones(matrix)) == ("directed", (*graph,), {*graph.edges})
    assert table["team"].tolist() == list("abba")


def test_a_two_mode_pajek_file(write):
    matrix = js.read_matrix(write('*Vertices 3 1\n1 "a"\n2 "x"\n3 "y"\n*Edges\n1 3\n'))
    assert (matrix.shape, ones(matrix)) == ((1, 2), {("a", "y")})


def test_nodes_without_ties_are_kept(write, capsys):
    edges, table = write("from,to\n1,2\n2,1\n"), write("age,id\n30,4\n31,2\n32,1\n", "nodes.csv")
    names = write("id\n4\n2\n1\n", "names.txt")
    for nodes in ([4, 2, 1], table, names, js.read_attributes(table), pd.read_csv(table)):
        matrix = js.read_matrix(edges, nodes=nodes)
        assert (matrix.row_labels, ones(matrix)) == ((4, 2, 1), {("1", "2"), ("2", "1")})
    sides = ["C", "B", "A"], ["Parus ater", "Sitta europaea", "Parus major"]
    assert js.read_matrix(write(BIRDS), nodes=sides).values.sum(1).tolist() == [0, 2, 2]


def test_the_command_line_has_the_options(write, tmp_path, capsys):
    path = str(write(COUNTS.replace(",", ":")))
    flags = ["--delimiter", ":", "--index", "site", "--columns", "species", "--draws", "9"]
    assert main(["nulltest", path, *flags]) == 2
    assert re.search("--values.*--ignore", capsys.readouterr().err)
    assert main(["nulltest", path, *flags, "--values", "count", "--ignore", "observer"]) == 0
    assert "2 rows × 2 columns, 2 ones" in capsys.readouterr().out
    path, nodes = str(write("from,to\n1,2\n2,1\n")), str(write("1\n2\n3\n", "nodes.txt"))
    command = ["sample", path, "--nodes", nodes, "--output", str(tmp_path / "run")]
    assert main([*command, "--draws", "9"]) == main([*command, "--draws", "20", "--extend"]) == 0
    assert js.read_draws(tmp_path / "run").values.shape == (20, 3, 3)
    assert main([*command[:-1], str(tmp_path / "out.csv")]) == 2


def workbook(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def saved(book):
    book.save(content := io.BytesIO())
    return content.getvalue()


def test_a_workbook_is_read_by_the_cells_that_hold_something(write, monkeypatch):
    book = workbook([None, "s", "t"], ["o", 1, 0], ["p", 0, 1])
    book.active["XFD1048576"].font = openpyxl.styles.Font(bold=True)
    np.testing.assert_array_equal(js.read_matrix(write(saved(book))), np.eye(2))
    book.active["XFD9"] = "a note"
    monkeypatch.setattr("jaxsamp.io.readers.workbook.MAX_SHEET_CELLS", 1000)
    with pytest.raises(ValueError, match=r"size limit of 1,000 cells.*XFD9"):
        js.read_matrix(write(saved(book)))


def test_a_workbook_without_saved_values_or_cut_off(write):
    content = saved(workbook([None, "s", "=A1"], ["o", 1, "=1-B2"], ["p", 0, "=1-B3"]))
    with pytest.raises(ValueError, match="Cell C1 has a formula but no saved value"):
        js.read_matrix(write(content))
    with (
        zipfile.ZipFile(io.BytesIO(content)) as whole,
        zipfile.ZipFile(cut := io.BytesIO(), "w") as part,
    ):
        for name in whole.namelist():
            part.writestr(name, whole.read(name)[: -60 if "sheet1" in name else None])
    with pytest.raises(ValueError, match=r"not a whole \.xlsx workbook"):
        js.read_matrix(write(cut.getvalue()))


def test_no_edges_and_too_many_nodes(key):
    assert js.FixedMargins.from_edges([], 4, kind="undirected").sample(key, 3).values.shape == (
        3,
        0,
        2,
    )
    with pytest.raises(ValueError, match="size limit"):
        js.FixedMargins.from_edges([[0, 1], [1, 2]], 10**9)


def random_names(rng, count):
    alphabet = rng.choice(["ab ,\"'é1", "0123", "01,. ", "xyéÅ -;", "abcdefgh 12"])
    names = set()
    while len(names) < count:
        names.add("".join(rng.choice(list(alphabet), rng.integers(1, 6))).strip() or "z")
    return rng.permutation(sorted(names)).tolist()


def saved_forms(rng, frame):
    """(text, options, whether the absences are in it)."""
    separator = str(rng.choice([",", ",", ";", "\t"]))
    for corner in (None, "site"):
        yield frame.to_csv(sep=separator, index_label=corner), {}, True
    records = frame.stack().rename_axis(["site", "species"]).reset_index(name="count")
    records = records.sample(frac=1, random_state=rng)
    for index in (False, True):
        shuffled = records[rng.permutation(records.columns)]
        yield shuffled.to_csv(sep=separator, index=index), NAMED | {"values": "count"}, True
        yield records.to_csv(sep=separator, index=index), {}, True
        present = records[records["count"] > 0].drop(columns="count")
        for options in ({}, NAMED):
            yield present.to_csv(sep=separator, index=index), options, False


def test_a_round_trip_is_the_same_or_refused(write):
    rng, outcomes = np.random.default_rng(int(os.environ.get("JAXSAMP_TEST_SEED", "0"))), []
    for _ in range(150):
        shape = rng.integers(1, 7, 2)
        cells = (rng.random(shape) < rng.uniform(0.2, 0.9)).astype(int)
        frame = pd.DataFrame(cells, *(random_names(rng, side) for side in shape))
        expected = {(frame.index[i], frame.columns[j]) for i, j in np.argwhere(cells)}
        for text, options, is_whole in saved_forms(rng, frame):
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", ".*read as two nodes")
                    matrix = js.read_matrix(write(text), **options)
            except ValueError:
                outcomes.append(False)
                continue
            outcomes.append(True)
            sides = (frame.index, frame.columns) if is_whole else zip(*expected, strict=True)
            labels = matrix.row_labels or (), matrix.col_labels or ()
            assert [sorted(map(str, x)) for x in labels] == [sorted(set(x)) for x in sides], text
            assert ones(matrix) == expected, text
    assert np.mean(outcomes) > 0.75
