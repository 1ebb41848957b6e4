"""One table gives one relation, whichever tool saves it in whichever format."""

import datetime
import multiprocessing
import random
import sqlite3
import uuid
import warnings
from contextlib import closing
from decimal import Decimal
from zoneinfo import ZoneInfo

import duckdb
import numpy
import openpyxl
import pandas
import polars
import pyarrow
import pyarrow.csv
import pyarrow.parquet
import pytest

import emden

DAY = datetime.date(2024, 3, 1)
TEXTS = ["007", "a,b", 'say "hi"', "two\nlines", " padded ", "é€", "x\\y", "1.50", "NA", "# no", "2024-03-01", "a;b"]


def whole(number):
    return int(number) if number == int(number) else float(number)


def same(value):
    return value


#: A declared type, an Arrow type, a maker of values, and the value that each is read as.
KINDS = [
    ("integer", pyarrow.int64(), lambda r: r.randrange(-(10**15), 10**15) // 10 ** r.randrange(15), same),
    ("integer", pyarrow.uint8(), lambda r: r.randrange(256), same),
    ("integer", pyarrow.float64(), lambda r: float(r.randrange(-999, 999) * 10 ** r.randrange(12)), int),
    ("float", pyarrow.float64(), lambda r: float(f"{r.uniform(-9, 9):.6f}e{r.randrange(-2, 25)}"), same),
    ("float", pyarrow.int32(), lambda r: r.randrange(-99, 99), float),
    ("number", pyarrow.float64(), lambda r: r.randrange(-400, 400) / 4, whole),
    ("number", pyarrow.decimal128(12, 2), lambda r: Decimal(r.randrange(-(10**5), 10**5) * 25).scaleb(-2), whole),
    ("atom", pyarrow.string(), lambda r: r.choice(TEXTS), same),
    ("atom", pyarrow.int64(), lambda r: r.randrange(10**6), str),
    ("date", pyarrow.date32(), lambda r: DAY + datetime.timedelta(r.randrange(-9000, 9000)), same),
    (
        "date",
        pyarrow.timestamp("us"),
        lambda r: datetime.datetime(2024, 1, 1) + datetime.timedelta(seconds=r.randrange(10**8)),
        datetime.datetime.date,
    ),
]


def to_sqlite(table, path):
    frame = table.to_pandas().map(lambda value: str(value) if isinstance(value, Decimal | datetime.date) else value)
    with closing(sqlite3.connect(path)) as connection:
        frame.to_sql("t", connection, index=False)


def copy(table, path):
    duckdb.from_arrow(table).query("given", f"copy given to '{path}'")


WRITERS = {
    "pyarrow.csv": pyarrow.csv.write_csv,
    "pyarrow.parquet": lambda table, path: pyarrow.parquet.write_table(table, path, 7, compression="brotli"),
    "pandas.csv": lambda table, path: table.to_pandas().to_csv(path),
    "pandas.tsv.gz": lambda table, path: table.to_pandas().to_csv(path, sep="\t", index=False),
    "pandas.parquet": lambda table, path: table.to_pandas().to_parquet(path, index=True),
    "pandas.json": lambda table, path: table.to_pandas().to_json(path, orient="records", date_format="iso"),
    "pandas.xlsx": lambda table, path: table.to_pandas().to_excel(path, index=False),
    "pandas.sqlite": to_sqlite,
    "polars.csv": lambda table, path: polars.from_arrow(table).write_csv(path),
    "polars.parquet": lambda table, path: polars.from_arrow(table).write_parquet(path),
    "polars.json": lambda table, path: polars.from_arrow(table).write_json(path),
    "polars.ndjson": lambda table, path: polars.from_arrow(table).write_ndjson(path),
    "duckdb.csv": copy,
    "duckdb.csv.zst": copy,
    "duckdb.parquet": copy,
    "duckdb.json": copy,
}
FRAMES = {
    "pyarrow": same,
    "pandas": pyarrow.Table.to_pandas,
    "polars": polars.from_arrow,
    "duckdb": duckdb.from_arrow,
    "rows": lambda table: [tuple(row.values()) for row in table.to_pylist()],
}


def typed(rows):
    return [[(type(cell), cell) for cell in row] for row in rows]


def rows_of(columns, options="", facts=None):
    model = emden.Program(f":- input(t{columns}, [{options}]).").run(facts, outputs="t")
    return list(model["t"])


@pytest.mark.parametrize("seed", range(12))
def test_a_random_table_gives_one_relation(tmp_path, seed):
    dice = random.Random(seed)
    kinds = dice.sample(KINDS, dice.randrange(2, 7))
    length = dice.randrange(1, 30)
    columns = [[make(dice) for _ in range(length)] for _, _, make, _ in kinds]
    table = pyarrow.table({f"c{at}": pyarrow.array(columns[at], kind[1]) for at, kind in enumerate(kinds)})
    declared = "(n: row, " + ", ".join(f"c{at}: {kind[0]}" for at, kind in enumerate(kinds)) + ")"
    read = [map(kind[3], column) for kind, column in zip(kinds, columns, strict=True)]
    expected = typed(zip(range(1, length + 1), *read, strict=True))
    for name, write in WRITERS.items():
        write(table, str(tmp_path / name))
        options = f"file('{name}'), footer(0), comment(false), quotes(true)"
        assert typed(rows_of(declared, options, tmp_path)) == expected, name
    for name, make in FRAMES.items():
        assert typed(rows_of(declared, "", {"t": make(table)})) == expected, name


@pytest.fixture(params=["parquet", "frame"])
def read(request, tmp_path):
    """Read an Arrow table from a Parquet file, or as a frame."""

    def read(table, columns, options="", **writing):
        if request.param == "frame":
            return rows_of(columns, options, {"t": table})
        pyarrow.parquet.write_table(table, tmp_path / "t.parquet", **writing)
        return rows_of(columns, options, tmp_path)

    return read


def column(values, kind=None):
    return pyarrow.table({"x": pyarrow.array(values, kind)})


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("zone", ["Europe/Oslo", "+01:00"])
def test_a_zoned_time_has_the_day_of_its_zone(read, unit, zone):
    table = column(
        [datetime.datetime(2024, 3, 1, 0, 30, tzinfo=ZoneInfo("Europe/Oslo"))], pyarrow.timestamp(unit, zone)
    )
    assert read(table, "(x: date)") == read(table, "(x: date)", use_deprecated_int96_timestamps=True) == [(DAY,)]
    assert read(table, "(x: atom)") == [("2024-03-01T00:30:00+01:00",)]
    with pytest.raises(emden.DataError, match="(?s)moments.*`date`"):
        read(table, "(x)")


def test_values_keep_their_meanings(read):
    wide = [Decimal(2**53), Decimal(2**53 + 1)]
    name = uuid.UUID(int=1)
    for table, kind, expected in [
        (column(wide, pyarrow.decimal128(38, 9)), "number", [2**53, 2**53 + 1]),
        (column(wide[1:], pyarrow.decimal256(50, 2)), "atom", ["9007199254740993.00"]),
        (column([2**63], pyarrow.uint64()), "atom", [str(2**63)]),
        (column([0.1], pyarrow.float32()), "any", [0.1]),
        (column(numpy.array([0.1], "float16")), "any", [0.1]),
        (column([name.bytes], pyarrow.uuid()), "any", [str(name)]),
        (column([datetime.time(9, 30)]), "any", ["09:30:00"]),
        (column([[1, 2]]), "any", [[1, 2]]),
        (column(["1/2/2024", "31/1/2024"]), "date", [datetime.date(2024, 1, 31), datetime.date(2024, 2, 1)]),
        (column(["1.234,5", "2.500"]), "number", [1234.5, 2500]),
    ]:
        assert typed(read(table, f"(x: {kind})")) == typed(zip(expected))
    assert read(column([" a "]), "(x)", "trim(true)") == [("a",)]
    assert read(column([1.0, None, float("nan")]), "(x: integer)", "empty(skip)") == [(1,)]


def test_what_cannot_be_held_names_its_column_and_its_mend(read):
    periods = pyarrow.table(pandas.DataFrame({"x": pandas.period_range("2024-01", periods=1, freq="M")}))
    for table, kind, words in [
        (column([Decimal(2**53 + 1)], pyarrow.decimal128(38, 9)), "any", "more digits"),
        (column([2**63], pyarrow.uint64()), "integer", "64 bits"),
        (column([datetime.timedelta(hours=1)]), "integer", "duration"),
        (column([datetime.time(9)]), "integer", "09:00:00"),
        (periods, "any", "period"),
        (column(["$5", "5 €"]), "number", "is in €"),
        (column([{"a": 1}]), "any", "not supported"),
    ]:
        with pytest.raises(emden.DataError, match=f"(?s)column `?x.*{words}.*help"):
            read(table, f"(x: {kind})")


def test_two_columns_of_one_name(read):
    table = pyarrow.table([[1], [2]], names=["x", "x"])
    assert read(table, "/2") == [(1, 2)]
    with pytest.raises(emden.DataError, match="more than one column `x`"):
        read(table, "(x)")


def test_the_index_of_pandas_is_no_column_unless_it_is_needed(read):
    frame = pandas.DataFrame({"id": [5, 3, 9], "boss": [1, 2, 2]})
    expected = [(3, 2), (5, 1), (9, 2)]
    assert read(pyarrow.table(frame.set_axis([7, 1, 4])), "/2") == expected
    assert read(pyarrow.table(frame.set_index("id")), "/2") == expected


def test_what_duckdb_and_a_damaged_disk_leave_in_parquet(tmp_path, capfd):
    path = tmp_path / "t.parquet"
    duckdb.sql(f"copy (select interval 1 month i, '{uuid.UUID(int=1)}'::uuid u) to '{path}'")
    assert rows_of("(u)", "", tmp_path) == [(str(uuid.UUID(int=1)),)]
    with pytest.raises(emden.DataError, match="duration"):
        rows_of("(i)", "", tmp_path)
    plain = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    pyarrow.parquet.write_table(column(["abcdef"]), path, write_page_checksum=True, **plain)
    path.write_bytes(path.read_bytes().replace(b"abcdef", b"abcxef"))
    with pytest.raises(emden.DataError, match="checksum"):
        rows_of("(x)", "", tmp_path)
    assert capfd.readouterr().err == ""


def test_a_partitioned_folder_is_one_table(tmp_path):
    frame = pandas.DataFrame({"k": ["a", "b"], "town": ["New York", "Oslo"]})
    frame.to_parquet(tmp_path / "t.parquet", partition_cols=["town"])
    assert rows_of("(k, town)", "", tmp_path) == [("a", "New York"), ("b", "Oslo")]


def test_a_workbook_as_people_keep_one(tmp_path):
    book = openpyxl.Workbook()
    for row in [["Staff, 2024"], [], [None, "Name", "Pay", "Hired"], [None, "007", 10, DAY], [None, "bo", None, DAY]]:
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert rows_of("(name, pay: integer, hired)", "empty(0)", tmp_path)[0][:2] == ("007", 10)
    with pytest.raises(emden.DataError, match="row 5 of the sheet Sheet of .*column `Pay`"):
        rows_of("(pay: integer)", "", tmp_path)
    book.active["C5"] = "=C4*2"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(emden.DataError, match="no stored result"):
        rows_of("(pay)", "", tmp_path)

    program = ":- output(t(a, n, d), [file('out.xlsx')]). t('=1+1', 2, '2024-03-01')."
    emden.Program(program).run().export(tmp_path)
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx")["t"][2]
    assert [(cell.data_type, cell.value) for cell in cells] == [
        ("s", "=1+1"),
        ("n", 2),
        ("d", datetime.datetime(2024, 3, 1)),
    ]


def test_numpy_and_pandas_values_keep_their_meanings():
    noon = datetime.datetime(2024, 3, 1, 12)
    assert rows_of("/1", "", {"t": numpy.array([DAY], "datetime64[ns]")}) == [(DAY,)]
    assert rows_of("/2", "", {"t": numpy.array([[0.1, 0.2]], "float32")}) == [(0.1, 0.2)]
    assert rows_of("(b, a)", "", {"t": numpy.array([(1, 0.1)], [("a", "i1"), ("b", "f4")])}) == [(0.1, 1)]
    scalars = (numpy.float32(0.1), numpy.bool_(True), numpy.uint8(3), numpy.str_("a"), numpy.datetime64(DAY))
    assert rows_of("/5", "", {"t": [scalars]}) == [(0.1, "true", 3, "a", DAY)]
    mixed = pandas.DataFrame({"f": numpy.array([0.1], "float32"), "o": [emden.Term("f", 1)]})
    assert rows_of("/2", "", {"t": mixed}) == [(0.1, emden.Term("f", 1))]
    for given, words in [
        (numpy.array([noon], "datetime64[ns]"), "moments"),
        (numpy.array([1], "timedelta64[ns]"), "duration"),
        (pandas.Series([DAY, noon]), "moments"),
        (pandas.Series(pandas.period_range("2024-01", periods=1, freq="M")), "period"),
        ([pandas.Period("2024-01")], "Period"),
        ([pandas.NaT], "null"),
    ]:
        with pytest.raises(emden.DataError, match=words):
            rows_of("/1", "", {"t": given})


def test_a_frame_gets_the_warnings_of_a_file():
    program = emden.Program("above(X, Z) :- staff(X, Y), staff(Y, Z).")
    with pytest.warns(emden.EmdenWarning, match="the float 1.0"):
        program.run({"staff": pandas.DataFrame({"id": [2, 3], "boss": [1.0, 2.0]})})


def test_two_relations_of_one_connection():
    connection = duckdb.connect()
    facts = {"a": connection.sql("from range(5000)"), "b": connection.sql("from range(4998, 9000)")}
    assert list(emden.Program("both(X) :- a(X), b(X).").run(facts)["both"]) == [(4998,), (4999,)]


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
def test_a_forked_child_reads_a_model(tmp_path):
    program = emden.Program("p(Y) :- n(X), Y is X + 1.")
    model, live = program.run({"n": range(1000)}), program.live({"n": [1]})

    def child():
        assert list(model["p"])[-1] == (1000,)
        model.export(tmp_path)
        assert model.why("p(7)") and len(program.run({"n": [1]})["p"]) == 1
        with pytest.raises(emden.ProgramError, match="forked"):
            live.commit()

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        process.start()
    process.join(60)
    assert process.exitcode == 0 and (tmp_path / "p.csv").read_text().count("\n") == 1000
