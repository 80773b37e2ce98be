"""Tables whose headings say nothing of use: what is questioned, what is noted, and the way out."""

import gzip

import numpy as np
import pytest

import jaxsamp as js
from jaxsamp import cli

TOLD = (ValueError, js.SamplingWarning)  # it is a warning where the reading may be right


def cells(matrix):
    return np.asarray(matrix).astype(int).tolist()


def as_csv(rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def sparse_web():
    """Counts of 8 species at 12 sites. The first species is everywhere, and very abundant."""
    rng = np.random.default_rng(0)
    counts = rng.poisson(3, (12, 8)) * (rng.random((12, 8)) < 0.3)
    counts[:, 0] = [410, 2, 35, 1, 980, 7, 120, 3, 64, 15, 2, 230]
    header = ["site", *"abcdefgh"]
    return [header, *([f"s{number}", *row] for number, row in enumerate(counts))]


@pytest.mark.parametrize("heading", ["cover", "reads", "Deckung"])
def test_a_long_tables_zeros_are_questioned_under_any_heading(write, heading):
    path = write(f"site,species,{heading},year\nA,a,3,2020\nA,b,0,2020\nB,a,0,2020\nB,b,1,2020\n")
    long = {"index": "site", "columns": "species"}
    with pytest.warns(js.SamplingWarning, match=f"'{heading}'.*`values`"):
        assert cells(js.read_matrix(path, **long)) == [[1, 1], [1, 1]]
    assert cells(js.read_matrix(path, values=heading, **long)) == [[1, 0], [0, 1]]
    assert cells(js.read_matrix(path, values=False, **long)) == [[1, 1], [1, 1]]


@pytest.mark.parametrize("names", [("Year", "Latitude", "Elevation"), ("rok", "sirka", "vyska")])
def test_measurements_among_the_species_are_questioned(write, names):
    body = "A,2019,52.1,310,3,0,0\nB,2019,52.3,120,0,2,0\nC,2020,52.9,80,0,0,5\n"
    path = write(f"site,{','.join(names)},a,b,c\n{body}")
    with pytest.warns(js.SamplingWarning, match=".*".join([*names, "`ignore`", "`totals`"])):
        assert js.read_matrix(path, presence=True).shape == (3, 6)
    assert cells(js.read_matrix(path, presence=True, ignore=names)) == np.eye(3).tolist()
    assert js.read_matrix(path, presence=True, totals=False).shape == (3, 6)


@pytest.mark.parametrize("is_row", [False, True])
@pytest.mark.parametrize("heading", ["Minuten", "xq"])
def test_sampling_effort_is_questioned_under_any_heading(write, heading, is_row):
    effort = [heading, 60, 90, 60, 120, 75, 60, 90, 90, 60, 120, 60, 75]
    rows = [[*row, minutes] for row, minutes in zip(sparse_web(), effort, strict=True)]
    path = write(as_csv(zip(*rows, strict=True) if is_row else rows))
    with pytest.warns(js.SamplingWarning, match=heading):
        js.read_matrix(path, presence=True)
    for way_out in ({"ignore": heading}, {"totals": True}):
        matrix = js.read_matrix(path, presence=True, **way_out)
        assert sorted(matrix.shape) == [8, 12]
        assert any(heading in note for note in matrix.notes)


def test_a_very_abundant_species_is_not_questioned(write):
    assert js.read_matrix(write(as_csv(sparse_web())), presence=True).shape == (12, 8)


@pytest.mark.parametrize("header", ['"1","2","3","4"', "2001,2002,2003,2004"])
def test_a_header_of_numbers_is_found_or_questioned(write, header, recwarn):
    path = write(f"{header}\n3,0,0,1\n0,2,0,0\n0,0,5,1\n")
    matrix = js.read_matrix(path, presence=True)
    assert matrix.shape == (3, 4) or "`header`" in str(recwarn.pop().message)
    assert js.read_matrix(path, presence=True, header=True).shape == (3, 4)
    assert js.read_matrix(path, presence=True, header=False, totals=False).shape == (4, 4)


@pytest.mark.parametrize(
    "text", ["1 2 0.5\n1 3 2.1\n2 3 0.7\n3 4 1.2\n4 1 3.3\n", "0,1,5\n0,2,2\n1,2,7\n2,3,1\n3,0,3\n"]
)
def test_a_weighted_edge_list_of_numbers_is_not_a_matrix_of_ones(write, text):
    path = write(text)
    with pytest.raises(TOLD, match="`layout`"):
        js.read_matrix(path, presence=True)
    graph = js.read_matrix(path, presence=True, layout="edges", kind="directed")
    assert cells(graph) == [[0, 1, 1, 0], [0, 0, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0]]


@pytest.mark.parametrize(
    ("gene", "effect", "sample"),
    [("Hugo_Symbol", "Variant_Classification", "Tumor_Sample_Barcode"), ("g", "e", "s")],
)
def test_where_keeps_some_records_and_nodes_keeps_every_sample(write, gene, effect, sample):
    text = (
        f"#version 2.4\n{gene}\t{effect}\t{sample}\nA\tMissense\tt1\nA\tSilent\tt2\nB\tStop\tt3\n"
    )
    path = write(gzip.compress(text.encode()), "cohort.maf.gz")
    long = {"index": gene, "columns": sample}
    samples = js.read_matrix(path, **long).col_labels
    kept = js.read_matrix(path, where={effect: ["Missense", "Stop"]}, nodes=(None, samples), **long)
    assert cells(kept) == [[1, 0, 0], [0, 0, 1]]
    assert js.read_matrix(path, nodes=(["B", "C", "A"], None), **long).shape == (3, 3)
    with pytest.warns(js.SamplingWarning, match="another case"):
        js.read_matrix(path, where={effect: ["missense", "Stop"]}, **long)


@pytest.mark.parametrize(
    ("thing", "place", "blank"), [("species", "locality", ""), ("t", "p", "NA")]
)
def test_records_without_a_label_can_be_skipped(write, thing, place, blank):
    path = write(f"{thing},{place}\na,X\n{blank},X\nb,Y\n")
    with pytest.raises(TOLD, match="`skip_blank`"):
        js.read_matrix(path, index=thing, columns=place)
    with pytest.warns(js.SamplingWarning, match="1 "):
        matrix = js.read_matrix(path, index=thing, columns=place, skip_blank=True)
    assert cells(matrix) == [[1, 0], [0, 1]]


@pytest.mark.parametrize("header", ["id,age", "who,weight"])
def test_comments_above_a_node_table_are_not_nodes(write, header):
    comments = "# Survey\n# wave 1, 2019\n# by the school\n# ages, in years\n"
    table = js.read_attributes(write(f"{comments}{header}\nann,7\nbea,9\n"))
    assert table[header.split(",")[1]].tolist() == [7, 9]


@pytest.mark.parametrize(("names", "mark"), [("abc", "NA"), ("xyz", "")])
def test_unobserved_ties_are_read_as_missing(write, names, mark):
    rows = [["", *names], [names[0], 0, 1, mark], [names[1], 1, 0, 0], [names[2], mark, 0, 0]]
    path = write(as_csv(rows))
    with pytest.raises(ValueError, match="read_missing"):
        js.read_matrix(path)
    missing = js.read_missing(path)
    assert cells(missing) == [[0, 0, 1], [0, 0, 0], [1, 0, 0]]
    assert missing.row_labels == js.read_matrix(path, empty_as_zero=True).row_labels


def test_the_command_line_takes_the_options_and_prints_the_notes(write, capsys, tmp_path):
    path = write("g,e,s,depth\nA,x,t1,0\nA,y,t2,3\nB,x,t3,2\n,x,t3,1\nB,z,t1,1\n")
    samples = write("t1\nt2\nt3\nt4\n", "samples.txt")
    flags = ["--index", "g", "--columns", "s", "--no-values", "--where", "e=x,y", "--skip-blank"]
    output = ["--draws", "4", "--output", str(tmp_path / "draws.npz")]
    cli.main(["sample", str(path), *flags, "--col-nodes", str(samples), *output])
    printed = capsys.readouterr().out
    assert "4 draws of 2 × 4" in printed
    assert "long table" in printed
    assert "--where" in printed


def test_the_command_line_expands_a_pattern_that_the_shell_did_not(write, tmp_path):
    paths = [str(write("1,0\n0,1\n", name)) for name in ("a.csv", "b.csv")]
    assert list(cli._files([str(tmp_path / "*.csv")]).values()) == paths


@pytest.mark.parametrize(("column", "kept", "other"), [("sex", "F", "M"), ("layer", 0, 1)])
def test_the_column_that_chose_the_edges_is_not_their_amounts(write, column, kept, other):
    path = write(f"site,species,{column}\nA,x,{kept}\nB,y,{other}\nC,y,{kept}\n")
    assert cells(js.read_matrix(path, where={column: kept})) == [[1, 0], [0, 1]]


@pytest.mark.parametrize(("heading", "zero"), [("time", 0), ("na", "FALSE")])
def test_a_third_column_that_drops_edges_is_questioned(write, heading, zero):
    path = write(f"source,target,{heading}\na,b,{zero}\nb,c,1\n")
    with pytest.warns(js.SamplingWarning, match=f"'{heading}'.*`values`"):
        assert js.read_matrix(path, kind="directed").values.sum() == 1
    assert js.read_matrix(path, kind="directed", values=False).values.sum() == 2


def test_ignore_takes_a_whole_node_and_never_guesses_in_silence(write):
    network = write(",a,b,c\na,0,1,1\nb,1,0,0\nc,1,0,0\n")
    assert cells(js.read_matrix(network, ignore="b", kind="undirected")) == [[0, 1], [1, 0]]
    with pytest.raises(ValueError, match="`where`"):
        js.read_matrix(write("source,target\na,b\nb,c\nc,a\n"), ignore="c")
    plots = write("plot,a,b,c\n1,1,0,1\n2,0,1,1\n3,1,1,0\n")
    with pytest.warns(js.SamplingWarning, match="column 'b'"):
        assert js.read_matrix(plots, ignore="2", row_labels=True).shape == (3, 2)
