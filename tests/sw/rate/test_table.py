"""Rate tables: looking up, and reading files that people have saved."""

import pytest

import skycodec
from skycodec.encoding import plan
from skycodec.rate import Table
from skycodec.rate.sheet import spell
from skycodec.rate.table import SHIPPED_BITS, Entry, Equation, Pair
from skycodec_model.dct.parameters import raw_matrix
from skycodec_model.header import Header
from skycodec_model.scenes import scene

TEXT = """bits,bpp,gray_bpp,luma_a,luma_b,chroma_a,chroma_b
16,1.5,1,30,200,10,400
16,2.5,2,10,100.5,0,300
"""
TABLE = Table(
    16,
    (
        Entry(1.5, 1, Pair(Equation(30, 200), Equation(10, 400))),
        Entry(2.5, 2, Pair(Equation(10, 100.5), Equation(0, 300))),
    ),
)


def header(bands=1, bits=16):
    return Header(codec="dct", width=8, height=8, bands=bands, colour=bands == 3, bits=bits, itemsize=4)


def test_rates_between_entries_are_interpolated_linearly():
    middle = Pair(Equation(20, 150.25), Equation(5, 350))
    assert TABLE.lookup(header(3), 2) == TABLE.lookup(header(), 1.5) == TABLE.lookup(header(4), 6) == middle


def test_rates_beyond_entries_are_extrapolated_and_stay_positive():
    steps = [TABLE.lookup(header(), bpp).luma.b for bpp in (1e-9, 0.1, 0.999, 1, 2, 2.001, 8, 9, 1e6)]
    assert steps == sorted(steps, reverse=True)
    assert steps[-1] > 0
    assert steps[2] == pytest.approx(200, rel=0.01)
    assert steps[6] / steps[7] == pytest.approx(2, rel=0.01)


def test_other_depths_are_scaled():
    assert TABLE.lookup(header(bits=14), 1).luma == Equation(7.5, 50)
    assert [Table.shipped(bits).bits for bits in (8, 12, 15, 20, 28, 41)] == [12, 12, 16, 16, 32, 32]


@pytest.mark.parametrize("bits", SHIPPED_BITS)
def test_shipped_tables_get_finer_as_the_rate_rises(bits):
    entries = Table.shipped(bits).entries
    assert len(entries) >= 6
    assert sorted(entries, key=lambda entry: -entry.pair.luma.mean) == list(entries)
    assert all(0 < entry.gray_bpp < entry.bpp for entry in entries)


@pytest.mark.parametrize("rate_control", ["exact", "zones"])
def test_a_users_table_shapes_the_matrices(rate_control, tmp_path):
    (tmp_path / "own.csv").write_text(TEXT)
    image, options = scene(256, 256), {"codec": "dct", "bpp": 1, "rate_control": rate_control}
    chosen = plan.plan(image, table=tmp_path / "own.csv", **options)
    matrix = raw_matrix((chosen.controller.quality() if chosen.controller else chosen.qualities[0]).luma)
    assert matrix[4][1] / matrix[0][0] == pytest.approx((30 * 3 + 200) / 200, rel=0.01)
    if chosen.controller:
        assert matrix[0][0] == pytest.approx(200, rel=0.02), "the first zone takes the table at its word"


@pytest.mark.parametrize(
    "data",
    [
        TABLE.text(["made, by: a test"]).encode(),
        TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(",", "\t").encode("utf-16"),
        TEXT.encode("utf-16-be"),
        ("Flüge;;\n;;\n" + TEXT.replace(",", ";").replace(".", ",") + ";;;;;;\n").encode("cp1252"),
        (
            "sep=,\n" + TEXT.replace("1.5", '"1,5"').replace("2.5", '"2,5"').replace("100.5", '"100,5"')
        ).encode(),
        TEXT.replace(",", " ,  ").upper().replace("LUMA_A", "Luma a").replace("400", "4.0E+02").encode(),
        TEXT.replace(",", "   ").encode(),
        "\n".join(f"note,{line}," for line in TEXT.splitlines()).encode(),
        "\n".join(TEXT.splitlines()[index] for index in (0, 2, 1, 1)).encode(),
        TEXT.replace("1.5", "1.500").encode(),
        (TEXT + "#16,4,3,1,1,1,1\n# no more\n").encode(),
    ],
)
def test_a_table_is_read_however_it_was_saved(data):
    assert Table.parse(data, "t.csv") == TABLE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it has no bits"),
        (TEXT.replace("gray_bpp", "gray"), "it has no gray_bpp"),
        (TEXT.replace("gray_bpp", "bpp"), "line 1: there are two columns bpp"),
        (TEXT.splitlines()[0], "no rows"),
        (TEXT.replace("400", "nan"), "line 2: chroma_b must be a plain number, not 'nan'"),
        (TEXT.replace("400", ""), "line 2: chroma_b must be a plain number, not ''"),
        (TEXT.replace("400", "1e999"), "line 2: chroma_b must be from"),
        (TEXT.replace("200", "0"), "line 2: luma_b must be from 1e-09"),
        (TEXT.replace(",30,", ",-30,"), "line 2: luma_a must be from 0"),
        (TEXT.replace("100.5", "100,5"), "line 3: the heading has 7 cells, and this 8"),
        (TEXT.replace("16,2.5", "#REF!,2.5"), "line 3: bits must be a plain number"),
        (TEXT.replace("400", '"1,400"'), "line 2: chroma_b is 1,400, which may or may not group thousands"),
        (TEXT.replace(",", ";").replace(".", ",").replace("400", "1.400"), "chroma_b is 1.400, which may"),
        (TEXT.replace("16,2.5", "12,2.5"), "line 3: bits must be one whole number"),
        (TEXT.replace("2.5", "1.5"), "line 3: bpp 1.5 already has other matrices"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(text, message):
    with pytest.raises(skycodec.Error, match=message):
        Table.parse(text.encode(), "t.csv")


@pytest.mark.parametrize(
    ("table", "message"),
    [("missing.csv", "cannot read the table"), ("a\0b", "cannot read the table"), (3, "must be the path")],
)
def test_a_table_that_is_no_file_is_refused(table, message):
    with pytest.raises(skycodec.Error, match=message):
        skycodec.encode(scene(8, 8), codec="dct", bpp=40, table=table)


def test_numbers_are_spelt_so_that_no_locale_misreads_them():
    assert [spell(value) for value in (0, 0.00012345, 1.5, 12.345, 123.45, 1234567.0)] == [
        "0.0000", "0.00012345", "1.5000", "12.3450", "123.45", "1234567",
    ]  # fmt: skip
