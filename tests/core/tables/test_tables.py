import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tailrace import tables
from tailrace.tables import BadTable, read_columns
from tailrace.tables.table import Table

EXPECTED = [[1.5, -2e-3], [4, 5e-101]]


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n1.5,-2e-3\n4,5e-101\n",
        '\ufeff"t","y","x"\r\n0,-2e-3,1.5\r\n\r\n1,5e-101,4\r\n,,\r\n',
        "  X   Y\r 1.5D0 -2.0d-03\r 4. 0.5-100\r\x1a",
        "# made by sim, version 2\n# x\ty\n1.5\t-2e-3\n# restarted\n4\t5e-101",
        "Run 7 of 9\nx;y\nm;m/s\n1,5;-2e-3\n4;5e-101",
        "x\ty\n1,5\t-0,002\n4,0\t5e-101",
        "x , y ,\n1.5 , \u22122e-3 ,\nx , y ,\n4 , 5e-101 ,",
        "1.5 -2e-3\n4 5e-101",
        "Values of x and y\ndate x y\n2000-01-01 1.5 -2e-3\n2000-01-02 4 5e-101",
        "# x y\n1.5,-2e-3\n4,5e-101",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_table_reads_the_same_however_it_was_written(text, encoding):
    content = text.removeprefix("\ufeff" * (encoding != "utf-8")).encode(encoding)
    assert read_columns(content, ["x", "y"]).tolist() == EXPECTED


@given(
    st.lists(st.lists(st.floats(allow_nan=False), min_size=3, max_size=3), min_size=1),
    st.sampled_from([",", ";", "\t", "  ", ", "]),
)
def test_every_digit_survives(rows, separator):
    text = "\n".join(separator.join(map(str, row)) for row in ["abc", *rows])
    assert read_columns(text.encode(), "ca").tolist() == np.array(rows)[:, ::-2].tolist()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("x,y\n1,2\n3", "line 3"),
        ("x y\n1 2\n3 *****", r"line 3 has '\*+' in place of a number"),
        ("x,y\nn/a,2\n3,4", "line 2 has 'n/a'"),
        ("t,x,y\n1,2,\n3,4,", "line 2 has '' in place"),
        ("x,yy\n1,2", "did you mean 'yy'"),
        ("1 2 3", "3 columns, and no heading"),
    ],
)
def test_a_bad_table_is_refused_with_its_line(text, words):
    with pytest.raises(BadTable, match=words):
        read_columns(text.encode(), ["x", "y"])


def test_a_later_heading_moves_the_columns():
    assert read_columns(b"t,x,y\n0,1,2\nt,y,x\n1,4,3\n", "xy").tolist() == [[1, 2], [3, 4]]
    with pytest.raises(BadTable, match="line 4 is under a later heading"):
        read_columns(b"t,x,y\n0,1,2\nt,x,z\n1,4,3\n", "xy")


def test_a_column_given_by_number_is_not_sought_in_the_last_row():
    assert read_columns(b"t x\n1 5\n2 7\n", ["2"]).tolist() == [[5], [7]]


@given(
    st.lists(st.tuples(*[st.floats(-1e30, 1e30)] * 3), min_size=1, max_size=6),
    st.sampled_from([",", " , ", " ", "\t"]),
    st.sampled_from(["{!r}", "{:.6E}", "{:12.3f}", "{:.0f}"]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_the_short_way_through_a_plain_table_gives_what_the_long_way_does(rows, mark, form, end):
    lines = [mark.join("abc"), *(mark.join(map(form.format, row)) for row in rows)]
    plain = end.join([*lines, ""]).encode()
    assert tables.plain_columns(plain, ["c", "a"]) is not None
    assert tables.plain_columns(commented := b"# a run\n" + plain, ["c", "a"]) is None
    assert np.array_equal(read_columns(plain, ["c", "a"]), read_columns(commented, ["c", "a"]))


def test_a_heading_in_another_code_page_asks_for_the_encoding_and_is_then_found():
    content = "день;расход\n1;2,5\n2;3,5\n".encode("cp1251")
    with pytest.raises(BadTable, match=r"not UTF-8.*name its encoding") as refused:
        Table(io.BytesIO(content), ["расход"]).column("расход")
    assert refused.value.option == "encoding"
    assert Table(io.BytesIO(content), ["расход"], encoding="cp1251").column("расход") == 1
