import datetime
import subprocess
import sys

import duckdb
import pandas
import polars
import pyarrow
import pyarrow.parquet
import pytest

import emden
from emden import String, Term

CLOSURE = emden.Program("path(X, Y) :- edge(X, Y). path(X, Z) :- path(X, Y), edge(Y, Z).")
DAY = datetime.date(2024, 2, 29)
CELLS = {"i": [-(2**63)], "f": [0.1], "t": ["007"], "d": [DAY], "iso": ["2024-02-29"], "l": [[1, 2]], "nil": ["[]"]}
ROW = tuple(column[0] for column in CELLS.values())
COPY = emden.Program("out(A, B, C, D, E, F, G) :- given(A, B, C, D, E, F, G).")

MAKERS = {
    "rows": lambda columns: list(zip(*columns.values(), strict=True)),
    "pandas": pandas.DataFrame,
    "polars": polars.DataFrame,
    "lazy": polars.LazyFrame,
    "pyarrow": pyarrow.table,
    "duckdb": lambda columns: duckdb.from_arrow(pyarrow.table(columns)),
}
each_maker = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


@each_maker
def test_values_come_back_unchanged(make):
    (row,) = COPY.run({"given": make(CELLS)})["out"]
    assert [(type(cell), cell) for cell in row] == [(type(cell), cell) for cell in ROW]


@each_maker
def test_a_null_is_named_by_relation_column_and_row(make):
    program = emden.Program(":- input(sale(item: atom, units: integer)). n(U) :- sale(_, U).")
    with pytest.raises(emden.DataError, match="sale, column item, row 1: it is null"):
        program.run({"sale": make({"item": ["tea", None], "units": [1, 2]})})
    with pytest.raises(emden.DataError, match="sale, column units, row 0: .*integer"):
        program.run({"sale": make({"item": ["tea"], "units": ["two"]})})
    with pytest.raises(emden.DataError, match="sale, column item, row 0: .*not supported"):
        program.run({"sale": make({"item": [b"tea"], "units": [1]})})


def test_a_late_row_of_a_chunked_frame_has_its_own_number():
    batches = [pyarrow.table({"a": range(40_000), "b": range(40_000)}), pyarrow.table({"a": [1, 2], "b": [3, None]})]
    with pytest.raises(emden.DataError, match="edge, column b, row 40001"):
        CLOSURE.run({"edge": pyarrow.concat_tables(batches)})


def test_each_library_reads_a_relation():
    program = emden.Program(":- output(out(n, text, day, x)). out(N, T, D, X) :- given(N, T, D, X).")
    rows = [(1, "007", DAY, 0.5), (2, "é", DAY, 1.5)]
    out = program.run({"given": rows})["out"]
    assert (len(out), out.columns, out.types) == (2, ["n", "text", "day", "x"], ["integer", "atom", "date", "float"])
    assert list(out.to_pandas().itertuples(index=False, name=None)) == rows
    assert out.to_polars().rows() == rows
    assert duckdb.from_arrow(out).fetchall() == rows
    assert pyarrow.table(out).schema.names == out.columns
    assert list(program.run({"given": out})["out"]) == rows


def test_terms_go_both_ways():
    values = [Term("f", 1, Term("g", "x y", [2.5, []])), String("s"), (1, "a"), Term("on", DAY), list(range(50_000))]
    out = emden.Program("out(X) :- given(X).").run({"given": [(value,) for value in values]})["out"]
    for found in [row[0] for row in out], list(out.to_pandas()["column1"]), out.to_polars()["column1"].to_list():
        assert sorted(map(repr, found)) == sorted(map(repr, values))
    assert String in [type(row[0]) for row in out]
    for frame in out.to_pandas(), out.to_polars():
        assert list(emden.Program("out(X) :- given(X).").run({"given": frame})["out"]) == list(out)


def test_the_types_of_polars_that_arrow_lacks_are_read_by_rows():
    wide = polars.DataFrame({"a": polars.Series([1], dtype=polars.Int128), "b": [2]})
    assert list(CLOSURE.run({"edge": wide})["path"]) == [(1, 2)]
    with pytest.raises(emden.DataError, match="edge, column a, row 0: it is null"):
        CLOSURE.run({"edge": polars.DataFrame({"a": [None], "b": [2]})})


def test_columns_are_found_by_name_and_records_can_be_numbered():
    program = emden.Program(
        ":- input(sale(n: row, item: atom, amount: integer)). total(S) :- aggregate_all(sum(A), sale(_, _, A), S)."
    )
    frame = pandas.DataFrame({"Amount": [5, 5, 3], "Note": 0, "Item": pandas.Categorical(list("aab"))}, index=[7, 3, 9])
    assert list(program.run({"sale": frame})["total"]) == [(13,)]
    with pytest.raises(emden.DataError, match=r"\(amount, what\) do not fit sale/3"):
        program.run({"sale": polars.DataFrame({"amount": [5], "what": ["a"]})})


def test_what_has_no_term_is_refused():
    circle = []
    circle.append(circle)
    for value, words in [(2**63, "64 bits"), (datetime.datetime(2024, 1, 1, 9), "moments"), (circle, "nested")]:
        with pytest.raises(emden.DataError, match=f"edge, column 1, row 0: .*{words}"):
            CLOSURE.run({"edge": [(1, value)]})
    with pytest.raises(emden.DataError, match="edge, row 1: 3 columns"):
        CLOSURE.run({"edge": [(1, 2), (1, 2, 3)]})
    with pytest.raises(emden.ProgramError, match="egde"):
        CLOSURE.run({"egde": []})


def test_given_rows_take_the_place_of_a_file(tmp_path, monkeypatch):
    (tmp_path / "edge.csv").write_text("a,b\n")
    monkeypatch.chdir(tmp_path)
    assert list(CLOSURE.run(tmp_path)["path"]) == [("a", "b")]
    assert list(CLOSURE.run({"edge": []})["path"]) == []


def test_no_library_of_frames_is_imported():
    code = "import emden, sys; list(emden.Program('p(X) :- q(X).').run({'q': [1]})['p']); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout.split()
    assert "emden" in modules and not {"pandas", "polars", "pyarrow", "duckdb", "numpy"} & set(modules)


@pytest.mark.parametrize("writer", ["pyarrow", "duckdb"])
def test_parquet_files_are_exchanged_with_other_tools(tmp_path, writer):
    table = pyarrow.table({"Item": ["007", "tea"], "units": [2, -(2**40)], "price": [0.1, 2.0], "day": [DAY, DAY]})
    given, made = str(tmp_path / "sale.parquet"), str(tmp_path / "copy.parquet")
    if writer == "pyarrow":
        pyarrow.parquet.write_table(table, given)
    else:
        duckdb.from_arrow(table).write_parquet(given, compression="zstd")
    emden.Program(
        ":- input(sale(day, item, units, price)). :- output(copy(item, units, price, day), [file('copy.parquet')])."
        " copy(I, U, P, D) :- sale(D, I, U, P)."
    ).run(tmp_path).export(tmp_path)
    rows = [tuple(row.values()) for row in table.to_pylist()]
    assert [tuple(row.values()) for row in pyarrow.parquet.read_table(made).to_pylist()] == rows
    assert duckdb.read_parquet(made).fetchall() == rows
