"""The reader and the command line."""

import json

import jax
import laws
import numpy as np
import pytest

import jaxsamp as js
from jaxsamp.cli import main

CLEAN = ',Åland,"Isle, the",Holm\nwren,1,0,0\nrobin,0,1,0\ntit,1,1,0\nowl,0,0,0\n'
PLAIN = CLEAN.replace('"Isle, the"', "@")
VALUES = np.array([[1, 0, 0], [0, 1, 0], [1, 1, 0], [0, 0, 0]], bool)


def delimited(delimiter, text=PLAIN):
    return text.replace(",", delimiter).replace("@", '"Isle, the"')


@pytest.fixture
def write(tmp_path):
    def write(content):
        path = tmp_path / "birds.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        "species" + CLEAN,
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
        (CLEAN.replace("tit,1", "tit,"), "Line 4, column 'Åland' is empty"),
        (CLEAN.replace("tit,1", "tit,NA"), "Line 4.*'NA'"),
        (CLEAN.replace("tit,1,", "tit,"), "Line 4 has 3 cells"),
        (CLEAN + "Total,2,2,0\n", "totals"),
        (CLEAN.encode("cp1252"), "Line 1.*`encoding`"),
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
        assert saved["row_labels"].tolist() == ["wren", "robin", "tit", "owl"]
    assert main(command) == 2
    assert "exists already" in capsys.readouterr().err
    assert main([*command, "--overwrite"]) == 0


def test_errors_are_one_line_and_name_flags(write, tmp_path, capsys):
    assert main(["nulltest", str(write(CLEAN.replace("tit,1", "tit,3")))]) == 2
    assert main(["nulltest", str(tmp_path / "absent.csv")]) == 2
    counts, absent = capsys.readouterr().err.splitlines()
    assert "--presence" in counts
    assert "absent.csv" in absent
