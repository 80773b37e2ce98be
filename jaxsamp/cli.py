"""The `jaxsamp` command: a thin layer over `null_test` and `write_draws`."""

import argparse
import csv
import glob
import io
import itertools
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO, get_args

import numpy as np
from numpy.typing import NDArray

import jaxsamp as js
from jaxsamp.core.aliases import Form
from jaxsamp.core.display import figures
from jaxsamp.core.inputs.alignment import listing
from jaxsamp.core.inputs.labelled import contents_in_words
from jaxsamp.core.inputs.support import KINDS
from jaxsamp.inference.null_tests.named_nulls import NAMED_NULLS
from jaxsamp.inference.null_tests.null_test import TestOptions
from jaxsamp.inference.null_tests.nulls import ALTERNATIVES, FIXED
from jaxsamp.inference.null_tests.result_tables import GrowingTable
from jaxsamp.io.readers.read import LAYOUTS

_READING = (
    "layout",
    "kind",
    "header",
    "row_labels",
    "presence",
    "counts",
    "empty_as_zero",
    "totals",
    "encoding",
    "sheet",
    "index",
    "columns",
    "values",
    "ignore",
    "nodes",
    "delimiter",
    "where",
    "skip_blank",
    "relation",
)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options, rest = parser.parse_known_args(arguments)
    if rest and hasattr(options, "files") and not any(x.startswith("-") for x in rest):
        options.files += rest  # argparse takes only the files before the first flag
    elif rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a narrow console must not lose a result
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", js.SamplingWarning)
            warnings.showwarning = _show_warning
            options.run(options)
    except (ValueError, OSError, MemoryError, ImportError, js.ConvergenceError) as error:
        print(f"jaxsamp: error: {_with_flags(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


def _nulltest(options: argparse.Namespace) -> None:
    if options.plot:
        _prepare_to_plot(options.plot)
    if options.csv and not options.csv.parent.is_dir():
        raise ValueError(f"--csv needs a file in a folder that exists: {options.csv}")
    files = _files(options.files)
    default = "weighted_nodf" if options.counts else "c_score"
    names = list(dict.fromkeys(options.statistic or [default]))
    functions = [getattr(js.stats, name) for name in names]
    _check_counts_or_ones(options, functions)
    statistic = functions if len(functions) > 1 else functions[0]
    given: TestOptions = {
        "kind": options.kind,
        "fixed": options.fixed,
        "null": options.null or ("patefield" if options.counts else None),
        "num_draws": options.draws,
        "alternative": options.alternative,
        "method": options.method,
        "sweeps": options.sweeps,
    }
    result: Any
    if len(files) > 1:
        from jaxsamp.inference.null_tests.study import run_study

        notes: dict[str, tuple[str, ...]] = {}

        def load(name: str) -> js.LabelledMatrix:
            matrix = _matrix(files[name], options)
            notes[name] = matrix.notes
            return matrix

        result = run_study(
            _key(options.seed),
            list(files),
            load,
            statistic,
            given,
            GrowingTable(options.csv).add if options.csv else None,
        )
        heading = f"{len(files)} files"
        reading = _notes_of_study({name: notes.get(name, ()) for name in files})
    else:
        file = next(iter(files.values()), None)
        matrix = _matrix(file, options)
        source = file or "Davis's southern women (bundled)"
        rows, cols = matrix.shape
        heading = f"{source}: {rows} rows × {cols} columns, {contents_in_words(matrix)}"
        reading = list(matrix.notes)
        result = js.null_test(_key(options.seed), matrix, statistic, **given)
    if options.json:
        _print_notes(reading, sys.stderr)  # so that the output is nothing but JSON
        print(json.dumps(_strict_json(result.to_dict())))
    else:
        print(heading)
        _print_notes(reading, sys.stdout)
        print(result)
    if options.csv:
        result.to_csv(options.csv)
    if options.plot:
        result.plot()
        figures.pyplot().savefig(options.plot, dpi=150)
    if failed := getattr(result, "errors", None):
        raise ValueError(
            f"{len(failed)} of {len(files)} files could not be tested: {listing(list(failed))}."
        )


def _notes_of_study(notes: dict[str, tuple[str, ...]]) -> list[str]:
    """Give each note once, with the files that it is about."""
    files_of: dict[str, list[str]] = {}
    for name, own_notes in notes.items():
        for note in dict.fromkeys(own_notes):
            files_of.setdefault(note, []).append(name)
    return [
        f"{'All' if len(names) == len(notes) else ', '.join(names)}: {note}"
        for note, names in files_of.items()
    ]


def _print_notes(notes: Sequence[str], stream: TextIO) -> None:
    for note in notes:
        print(f"  {_with_flags(note)}", file=stream)


def _expanded(name: str) -> list[str]:
    """Expand a pattern such as *.csv, which Windows leaves to the program."""
    return [name] if os.path.exists(name) else sorted(glob.glob(name)) or [name]


def _files(given: list[str]) -> dict[str, str]:
    """List the files by short names, where those differ. A folder stands for the files in it."""
    files: list[str] = []
    for name in itertools.chain.from_iterable(map(_expanded, given)):
        if not os.path.isdir(name):
            files.append(name)
            continue
        inside = sorted(path for path in Path(name).glob("[!.]*") if path.is_file())
        if not inside:
            raise ValueError(f"The folder {name} has no files.")
        files += map(str, inside)
    by_stem = {Path(file).stem: file for file in files}
    return by_stem if len(by_stem) == len(set(files)) else {file: file for file in files}


def _prepare_to_plot(path: Path) -> None:
    """Check that a plot can be saved, so as to fail before the sampling and not after it."""
    os.environ["MPLBACKEND"] = "agg"  # no window is wanted
    figures.pyplot()
    if not path.parent.is_dir() or path.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg"):
        raise ValueError(f"--plot needs a .png, .pdf, .svg or .jpg in a folder that exists: {path}")


def _sample(options: argparse.Namespace) -> None:
    matrix = _matrix(options.file, options)
    null: js.CountMargins | js.FixedMargins
    if options.counts:
        null = js.CountMargins.from_matrix(matrix)
    else:
        null = js.FixedMargins.from_matrix(matrix, kind=options.kind)
    given = {
        name: getattr(options, name)
        for name in ("method", "sweeps", "form", "chunk_size", "overwrite", "extend")
    }
    js.write_draws(_key(options.seed), null, options.draws, options.output, **given)
    print(f"Wrote {options.draws:,} draws of {null.shape[0]} × {null.shape[1]} to {options.output}")
    _print_notes(matrix.notes, sys.stdout)


def _check_counts_or_ones(options: argparse.Namespace, functions: Sequence[Any]) -> None:
    """Refuse a mixture of flags for counts and flags for zeros and ones."""
    is_null_of_counts = options.null and NAMED_NULLS[options.null].is_of_counts
    if is_null_of_counts and not options.counts:
        raise ValueError(f"--null {options.null} is a null of counts, so it needs --counts.")
    of_ones = [f"--statistic {x.__name__}" for x in functions if not x.statistic.takes_counts]
    if options.fixed:
        of_ones.append("--fixed")
    if options.null and not is_null_of_counts:
        of_ones.append(f"--null {options.null}")
    if options.counts and of_ones:
        raise ValueError(
            f"{of_ones[0]} is for zeros and ones. To test the presences, pass --presence in place "
            "of --counts. Or choose a statistic and a null of counts, such as weighted_nodf and "
            "patefield."
        )


def _matrix(file: str | None, options: argparse.Namespace) -> js.LabelledMatrix:
    if file is None:
        matrix = js.datasets.southern_women()
    else:
        matrix = js.read_matrix(file, **_reading_options(options))
    return matrix.T if options.transpose else matrix


def _reading_options(options: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(options, name) for name in _READING}
    given["where"] = {}
    for column, values in options.where:
        given["where"].setdefault(column, []).extend(values)
    if options.row_nodes or options.col_nodes:
        if options.nodes:
            raise ValueError("Give either --nodes, or --row-nodes and --col-nodes.")
        given["nodes"] = options.row_nodes, options.col_nodes
    return given


def _condition(text: str) -> tuple[str, list[str]]:
    column, is_equal, values = text.partition("=")
    if not is_equal:
        raise argparse.ArgumentTypeError("must be COLUMN=VALUE, or COLUMN=VALUE,VALUE")
    return column, next(csv.reader([values])) or [""]


def _parser() -> argparse.ArgumentParser:
    shared = argparse.ArgumentParser(add_help=False)
    add = shared.add_argument
    add("--kind", choices=KINDS, help="what the matrix is (default: bipartite)")
    add("--transpose", action="store_true", help="swap rows and columns first")
    add("--draws", type=int, default=9999, metavar="N", help="random matrices (default: 9999)")
    add("--seed", type=_seed, default=0, metavar="S", help="random seed (default: 0)")
    add("--method", default="auto", help="sampling method (default: auto)")
    add("--sweeps", type=int, metavar="N", help="length of each chain (default: from a pilot)")
    either = argparse.BooleanOptionalAction
    add("--header", action=either, help="the first row holds labels (default: detect)")
    add("--row-labels", action=either, help="the first column holds labels (default: detect)")
    add(
        "--presence", action="store_true", help="read every positive count, or mark such as x, as 1"
    )
    add("--counts", action="store_true", help="keep the counts, and use a null of counts")
    add("--empty-as-zero", action="store_true", help="read empty cells, and NA, as 0")
    add(
        "--totals",
        action=either,
        help="drop an outer row or column of totals or effort, or keep it",
    )
    add("--layout", choices=LAYOUTS, help="how the file lists the ones (default: detect)")
    add("--encoding", help="the file's encoding, if not UTF-8, UTF-16 or cp1252")
    add("--sheet", help="the sheet of a workbook")
    add("--delimiter", metavar="D", help="one character, tab or space (default: detect)")
    add("--index", metavar="NAME", help="a long table's column that names the rows")
    add("--columns", metavar="NAME", help="the one that names the columns")
    add("--values", metavar="NAME", help="the one with counts, or with present and absent")
    add("--no-values", action="store_const", const=False, dest="values", help="every record counts")
    add(
        "--where",
        action="append",
        default=[],
        type=_condition,
        metavar="COLUMN=A,B",
        help="keep only the records with one of these values; may be repeated",
    )
    add("--skip-blank", action="store_true", help="leave out the records that have a blank label")
    add("--relation", metavar="NAME", help="the name or the number of one of a file's networks")
    add(
        "--ignore", action="append", default=[], metavar="NAME", help="a column or row to leave out"
    )
    add("--nodes", metavar="FILE", help="all the nodes in order: a name on each line, or a table")
    add("--row-nodes", type=Path, metavar="FILE", help="the same, for the rows alone")
    add("--col-nodes", type=Path, metavar="FILE", help="the same, for the columns alone")

    parser = argparse.ArgumentParser(
        prog="jaxsamp", description="Random matrices with the row and column sums of yours."
    )
    parser.add_argument("--version", action="version", version=f"jaxsamp {js.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    test = commands.add_parser("nulltest", parents=[shared], help="test a pattern against chance")
    test.set_defaults(run=_nulltest)
    add = test.add_argument
    add("files", nargs="*", metavar="FILE", help="files or folders (default: a bundled data set)")
    exported = {name: getattr(js.stats, name) for name in sorted(js.stats.__all__)}
    statistics = [name for name, found in exported.items() if hasattr(found, "statistic")]
    add(
        "--statistic",
        action="append",
        type=lambda name: name.lower().replace("-", "_"),
        choices=statistics,
        metavar="NAME",
        help=f"may be repeated: {', '.join(statistics)} (default: c_score, over pairs of rows; "
        "with --counts, weighted_nodf)",
    )
    add("--alternative", choices=ALTERNATIVES, default="two-sided")
    add("--fixed", choices=FIXED, help="the sums to keep (default: both)")
    add(
        "--null",
        choices=NAMED_NULLS,
        help="another null, in place of --fixed (default with --counts: patefield)",
    )
    add("--json", action="store_true", help="print the result's fields as JSON")
    add("--csv", type=Path, metavar="FILE", help="save a table with a row for each test")
    add("--plot", type=Path, metavar="FILE", help="save the null distribution, or the effect sizes")

    sample = commands.add_parser("sample", parents=[shared], help="write random matrices to a file")
    sample.set_defaults(run=_sample)
    add = sample.add_argument
    add("file", metavar="FILE", help="a table, an edge list or a graph file")
    add(
        "--output",
        type=Path,
        required=True,
        metavar="PATH",
        help="a folder, or an .npz or .npy file",
    )
    add("--form", choices=get_args(Form), help="write matrices or edge lists (default: matrices)")
    add("--chunk-size", type=int, metavar="N", help="draws in a chunk (default: about 16 MB)")
    add("--overwrite", action="store_true", help="replace the draws at PATH")
    add("--extend", action="store_true", help="make the run at PATH longer")
    return parser


def _seed(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**32:
        raise argparse.ArgumentTypeError(f"must be a whole number from 0 to {2**32 - 1}")
    return int(text)


def _key(seed: int) -> NDArray[np.uint32]:
    """Return the data of `jax.random.key(seed)`, which would take a compilation to make."""
    return np.array([0, seed], np.uint32)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"jaxsamp: warning: {_with_flags(str(message))}", file=sys.stderr)


def _with_flags(message: str) -> str:
    """Name options as the command line spells them."""
    message = re.sub(
        r"(?i)set (?:the )?`(values|totals|header)`(?: option)? to (true|false)",
        _as_switch,
        message,
    )
    options = f"`({'|'.join(_READING)}|fixed|null|sweeps|overwrite|extend)`"
    return re.sub(options, lambda match: "--" + match[1].replace("_", "-"), message)


def _as_switch(advice: re.Match[str]) -> str:
    verb = "Pass" if advice[0].startswith("S") else "pass"
    return f"{verb} --{'no-' if advice[2] == 'false' else ''}{advice[1]}"


def _strict_json(x: object) -> object:
    """Make NaN and infinity null, since JSON has neither."""
    if isinstance(x, dict):
        return {name: _strict_json(value) for name, value in x.items()}
    if isinstance(x, list):
        return [_strict_json(value) for value in x]
    return None if isinstance(x, float) and not math.isfinite(x) else x
