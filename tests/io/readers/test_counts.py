"""`read_matrix(counts=True)`."""

import numpy as np
import pytest

import jaxsamp as js

LONG = {"index": "plant", "columns": "bee", "values": "visits"}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (",x,y\na,3,0\nb,1,1200\n", {}),
        (";x;y\na;3,0;\nb;1;1.2e3\n", {"empty_as_zero": True}),
        ("plant,bee,visits\na,x,3\nb,x,1\nb,y,1200\n", {}),
        ("plant,bee,visits,day\nb,y,1000,1\na,x,3,1\na,y,0,2\nb,x,1,2\nb,y,200,2\n", LONG),
        ("plant,bee\n" + "a,x\n" * 3 + "b,x\n" + "b,y\n" * 1200, {"header": True}),
        (",y,x\nb,1200,1\na,0,3\n", {"nodes": (["a", "b"], ["x", "y"])}),
    ],
    ids=["wide", "spreadsheet", "edges", "long", "events", "reordered"],
)
def test_counts_are_kept_with_their_labels(write, text, options):
    table = js.read_matrix(write(text), counts=True, **options)
    assert (table.values.tolist(), table.values.dtype) == ([[3, 0], [1, 1200]], np.int32)
    assert (table.row_labels, table.col_labels, table.kind) == (("a", "b"), ("x", "y"), "bipartite")
    assert "1,204 counts in 3 cells" in str(table)
    assert (table > 0).to_pandas().loc["b"].tolist() == [1, 1]


def test_counts_in_matrix_market_and_back_from_a_file_of_ours(write, tmp_path):
    text = "%%MatrixMarket matrix coordinate integer general\n2 2 2\n1 1 7\n2 1 2\n"
    table = js.read_matrix(write(text, "reads.mtx"), counts=True)
    table.to_csv(tmp_path / "reads.csv")
    assert js.read_matrix(tmp_path / "reads.csv", counts=True).values.tolist() == [[7, 0], [2, 0]]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (",x,y\na,3,0.5\nb,1,2\n", {}, "Line 2, column 'y' holds '0.5'.* raw counts"),
        (",x,y\na,3,-1\nb,1,2\n", {}, "cannot be negative"),
        (",x,y\na,3,\nb,1,2\n", {}, "set the `empty_as_zero` option"),
        (",x,y,z\na,3,x,1\nb,1,2,0\n", {}, "must be a whole number"),
        (";x;y\na;3;1.000\nb;1;2\n", {}, "mark between its thousands"),
        (",x,y\na,3,9e9\nb,1,2\n", {}, "past the limit"),
        ("plant,bee,visits\na,x,3\nb,y,2\n", LONG | {"values": None}, "name it as `values`"),
        (",x,y\na,3,0\nb,1,2\n", {"presence": True}, "set only one"),
        (",a,b\na,0,3\nb,1,0\n", {"kind": "directed"}, "two sets of things"),
        ("*Vertices 2\n*Arcs\n1 2 5\n", {}, "weights are not read as counts"),
    ],
)
def test_what_is_no_count_is_refused(write, text, options, message):
    with pytest.raises(ValueError, match=message):
        js.read_matrix(write(text), counts=True, **options)


def test_a_column_that_may_hold_the_counts_is_not_passed_over_in_silence(write):
    path = write("plant,bee,seen,by\na,x,3,Ann\nb,y,2,Bea\n")
    with pytest.warns(js.SamplingWarning, match="Each record counts as 1.*'seen'"):
        js.read_matrix(path, counts=True, index="plant", columns="bee")
    table = js.read_matrix(path, counts=True, index="plant", columns="bee", values=False)
    assert table.values.sum() == 2


def test_a_weighted_network_is_not_taken_as_a_table_in_silence(key, write):
    path = write("source,target,weight\na,b,9\nb,c,8\nc,d,7\na,c,6\n")
    with pytest.warns(js.SamplingWarning, match="looks like a network"):
        js.read_matrix(path, counts=True)
    assert js.read_matrix(path, counts=True, kind="bipartite").values.sum() == 30
    network = 3 - 3 * np.eye(3, dtype=int)
    with pytest.warns(js.SamplingWarning, match="looks like a network"):
        js.null_test(key, network, js.stats.chi_squared, null="patefield")
    with pytest.warns(js.SamplingWarning, match="looks like a network"):
        js.CountMargins.from_matrix(network)
