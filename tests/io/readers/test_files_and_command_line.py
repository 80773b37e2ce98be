"""The reader and the command line."""

import json

import jax
import laws
import numpy as np
import openpyxl
import pytest

import jaxsamp as js
from jaxsamp.cli import main

CLEAN = ',Åland,"Isle, the",Holm\nwren,1,0,0\nrobin,0,1,0\ntit,1,1,0\nowl,0,0,0\n'
PLAIN = CLEAN.replace('"Isle, the"', "@")
VALUES = np.array([[1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 0, 0]], bool)


def delimited(delimiter, text=PLAIN):
    return text.replace(",", delimiter).replace("@", '"Isle, the"')


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        "species" + CLEAN,
        CLEAN.replace("Å", "A\u030a").replace("wren", "wren\0"),
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n", "\n,,,\n")),
        *(delimited(delimiter) for delimiter in (";", "\t", "|", ", ")),
        delimited(" ").lstrip(),
        "sep=;\n" + delimited(";"),
        "Birds of 2020\n\n" + CLEAN,
        "Birds of 2020,,,\n" + CLEAN,
        "# a comment, with a comma\n" + CLEAN,
        CLEAN.replace("1", "TRUE").replace("0", "False"),
        CLEAN.replace("1", "1.0"),
        delimited(";").replace("0", "0,0").replace("1", "1,0"),
    ],
)
def test_saved_forms_give_the_clean_result(write, content):
    matrix = js.read_matrix(write(content))
    np.testing.assert_array_equal(matrix, VALUES)
    assert matrix.row_labels == ("wren", "robin", "tit", "owl")
    assert matrix.col_labels == ("Åland", "Isle, the", "Holm")


@pytest.mark.parametrize(
    ("content", "options", "rows", "cols"),
    [
        ("1,0\n0,1\n", {}, None, None),
        ("a,b\n1,0\n0,1\n", {}, None, ("a", "b")),
        ("x,1,0\ny,0,1\n", {}, ("x", "y"), None),
        (",0,1\n0,1,0\n1,0,1\n", {}, ("0", "1"), ("0", "1")),
        ("site,a,b\n7,1,0\n8,0,1\n", {"row_labels": True}, ("7", "8"), ("a", "b")),
        ("id,2019,2020\nx,1,0\ny,0,1\n", {"header": True}, ("x", "y"), ("2019", "2020")),
        (",a,b\nx,1,\ny,,1\n", {"empty_as_zero": True}, ("x", "y"), ("a", "b")),
        (",a,b,Sum\nx,1,0,1\ny,0,1,1\nTotal,1,1,2\n", {"totals": True}, ("x", "y"), ("a", "b")),
        (",a,sum\nx,1,0\ny,0,1\n", {"totals": False}, ("x", "y"), ("a", "sum")),
        ('"a" "b"\n"1" 1 0\n"2" 0 1\n', {}, ("1", "2"), ("a", "b")),
        ("plant;bee\nx;a\ny;b\n", {"header": True}, ("x", "y"), ("a", "b")),
        ("row,col,n\n0,0,4\n1,1,1\n0,1,0\n", {"presence": True}, (0, 1), (0, 1)),
        (",a,b\nx,7,0\ny,0,0.5\n", {"presence": True}, ("x", "y"), ("a", "b")),
        (",å,b\nx,1,0\ny,0,1\n".encode("cp1252"), {"encoding": "cp1252"}, ("x", "y"), ("å", "b")),
    ],
)
def test_labels_and_options(write, content, options, rows, cols):
    matrix = js.read_matrix(write(content), **options)
    np.testing.assert_array_equal(matrix, np.eye(2))
    assert (matrix.row_labels, matrix.col_labels) == (rows, cols)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows"),
        (CLEAN.replace("tit,1", "tit,3"), "Line 4, column 'Åland' holds '3'.*`presence`"),
        (CLEAN.replace("tit,1", "tit,"), "Line 4, column 'Åland' is empty.*`empty_as_zero`"),
        (CLEAN.replace("tit,1", "tit,NA"), "Line 4.*'NA'"),
        (CLEAN.replace("tit,1,", "tit,"), "Line 4 has 3 cells"),
        (CLEAN.replace("wren", "-,-,-,-\nwren"), "Line 2.*'-'"),
        (CLEAN.encode() + b"\xff", "Line 6.*`encoding`"),
        (CLEAN + "Total,2,2,0\n", "totals"),
        (b"\xef\xbb\xbf" + CLEAN.encode("cp1252"), "Line 1.*`encoding`"),
        ("1,0\n1,1\n0,1\n2,2\n", "`totals`"),
        ("bee,rose\nfly,iris\n", "header or an edge"),
        ("from,to\na,b\nb,a\na,b\n", "Line 4 repeats the edge a, b"),
        ("from,to,n\na,b,3\nb,a,1\n", "Line 2, column 3 holds '3'.*`presence`"),
        ("from,to\na,b\nc\n", "Line 3 does not name"),
        ("site,a,b\n7,1,0\n8,0,1\n", "`row_labels`"),
        ("id,2019,2020\nx,1,0\ny,0,1\n", "`header`"),
        ("1,0\nx,1\n0,1\n1,1\n", "Line 2, column 1 holds 'x'"),
        ("1,x,0\n0,1,1\n0,1,0\n", "Line 1, column 2 holds 'x'"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_bad_files_name_the_cause(write, content, message):
    with pytest.raises(ValueError, match=message):
        js.read_matrix(write(content))


def test_a_windows_code_page_is_read_with_a_warning(write):
    with pytest.warns(js.SamplingWarning, match=r"cp1252.*`encoding`"):
        assert js.read_matrix(write(CLEAN.encode("cp1252"))).col_labels[0] == "Åland"


@pytest.mark.parametrize(
    "content",
    [
        "source,target\n0,1\n1,2\n2,0\n2,4\n",
        "target,source\n1,0\n2,1\n0,2\n4,2\n",
        "0 1\n1 2\n2 0\n2 4\n",
        "# a comment\n1\t2\n2\t3\n3\t1\n3\t5\n",
        "Friends\n\nwho;whom\n0;1\n1;2\n2;0\n2;4\n",
        '"","from","to"\n"1",0,1\n"2",1,2\n"3",2,0\n"4",2,4\n',
        '"from" "to"\n"1" 0 1\n"2" 1 2\n"3" 2 0\n"4" 2 4\n',
        "From,To,Weight\n0.0,1.0,1\n1,2,TRUE\n2,0,1\n2,4,1\n3,4,0\n",
    ],
)
def test_edge_lists(write, content):
    arcs = np.zeros((5, 5), bool)
    arcs[[0, 1, 2, 2], [1, 2, 0, 4]] = True
    with pytest.warns(js.SamplingWarning, match="either kind"):
        np.testing.assert_array_equal(js.read_matrix(write(content)), arcs)
    np.testing.assert_array_equal(js.read_matrix(write(content), kind="undirected"), arcs | arcs.T)


def test_an_edge_lists_kind_is_read_from_its_pairs(write):
    kinds = {"a,b\nb,a\n": "undirected", "a,b\nb,a\na,c\n": "directed", "a,x\na,y\n": "bipartite"}
    assert {text: js.read_matrix(write(text)).kind for text in kinds} == kinds


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "birds.xlsx"
    for row in (["Birds"], [], [None, "Åland", 2020, "Holm"], ["wren", 1, 0.0, True]):
        book.active.append([None, *row])
    book.save(path)
    matrix = js.read_matrix(path)
    assert (matrix.values.tolist(), matrix.col_labels) == ([[1, 0, 1]], ("Åland", "2020", "Holm"))
    book.create_sheet("Notes").append(["counted in May"])
    book.save(path)
    with pytest.raises(ValueError, match=r"Notes.*`sheet`"):
        js.read_matrix(path)
    assert js.read_matrix(path, sheet="Sheet").row_labels == ("wren",)


def test_node_attributes(write):
    table = js.read_attributes(write("name;age;sex;member\nAnn;31,5;F;TRUE\nBea;NA;F;false\n"))
    assert (table["name"].tolist(), table["sex"].tolist()) == (["Ann", "Bea"], ["F", "F"])
    np.testing.assert_array_equal([table["age"], table["member"]], [[31.5, np.nan], [1, 0]])


def test_thousands_are_not_taken_for_decimals(write):
    for text in ("x;y\n1,200;0.5\n", "x;y\n1.200;0,5\n", "x;y\n1\xa0200;0,5\n"):
        assert js.read_attributes(write(text)) == {"x": 1200, "y": 0.5}
    with pytest.raises(ValueError, match="`decimal`"):
        js.read_attributes(write("x;y\n1,200;5\n"))
    assert js.read_attributes(write("x;y\n1,200;5\n"), decimal=",")["x"] == 1.2
    with pytest.raises(ValueError, match="totals"):
        js.read_attributes(write("name,x\nAnn,1\nTotal,1\n"))


def test_names_that_differ_only_in_case_are_pointed_out(write):
    with pytest.warns(js.SamplingWarning, match="'Ann' and 'ann'"):
        js.read_matrix(write("from,to\nAnn,Bea\nBea,ann\n"), kind="directed")


def test_nulltest_saves_a_plot(write, tmp_path):
    assert main(["nulltest", str(write(CLEAN)), "--plot", str(tmp_path / "null.png")]) == 0
    assert (tmp_path / "null.png").read_bytes().startswith(b"\x89PNG")


def test_nulltest_runs_on_the_bundled_data(capsys):
    assert main(["nulltest"]) == 0
    assert "southern women" in capsys.readouterr().out


def test_json_has_the_results_fields(write, capsys):
    path = write(CLEAN)
    flags = ["--json", "--transpose", "--statistic", "nodf", "--draws", "99", "--seed", "3"]
    assert main(["nulltest", str(path), *flags]) == 0
    result = js.null_test(jax.random.key(3), VALUES.T, js.stats.nodf, num_draws=99)
    assert json.loads(capsys.readouterr().out) == result.to_dict()


def test_sample_writes_draws_with_labels_and_overwrites_nothing(write, tmp_path, capsys):
    output = tmp_path / "draws.npz"
    command = ["sample", str(write(CLEAN)), "--draws", "33", "--output", str(output)]
    assert main(command) == 0
    with np.load(output) as saved:
        assert saved["draws"].shape == (33, 4, 3)
        laws.assert_margins(saved["draws"], VALUES.sum(1), VALUES.sum(0))
    assert js.read_draws(output).matrix(0).row_labels == ("wren", "robin", "tit", "owl")
    assert main(command) == 2
    assert "exists already" in capsys.readouterr().err
    assert main([*command, "--overwrite"]) == 0


def test_errors_are_one_line_and_name_flags(write, tmp_path, capsys):
    assert main(["nulltest", str(write(CLEAN.replace("tit,1", "tit,3")))]) == 2
    assert main(["nulltest", str(tmp_path / "absent.csv")]) == 2
    counts, absent = capsys.readouterr().err.splitlines()
    assert "--presence" in counts
    assert "absent.csv" in absent
