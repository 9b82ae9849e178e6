import numpy as np
import pytest

import sfem
from sfem.spreadsheets import read_column, read_table


def table(tmp_path, text):
    (tmp_path / "table.csv").write_text(text, encoding="utf-8")
    return read_table(tmp_path / "table.csv")


@pytest.mark.parametrize(
    "text",
    [
        "t,a\n0,1.5\n2,-3e2\n",
        "\ufeffRecord 7\n\nt;a;\n0;1,5;\n;;\n2;-300;\n",
        '# a comment\n"t", "a"\n"0", "1,5"\n2, -300',
        "t\ta\r\n0\t1.5\r\n2\t\N{MINUS SIGN}300\r\n",
        "t   a\n0  1.5\n 2 -300 \n",
        "Record 7\nt a\n0 1,5\n2 -300\n",
        "sep=;\nBatch;7\n\nt;a\ns;m/s²\n0;1,5\n2;-300\n",
        "```\nOperator:,12\nt,a\n[s],[g]\n0,\uff11.5\n2,-300\n```\n",
    ],
)
def test_tables_as_people_save_them(tmp_path, text):
    np.testing.assert_equal(table(tmp_path, text), {"t": [0, 2], "a": [1.5, -300]})


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("t,a\n0,1\n1,n/a\n", "line 3 has 'n/a'"),
        ("t,a\n0,n/a\n1,2\n", "line 2 has 'n/a'"),
        ("t,a\n0,1\n1\n2,3\n", "line 3 has 1 values"),
        ("t;a\n0;1,234\n", "decimals or thousands"),
        ("t,a\n0,1,5\n", "Decimal commas"),
        ("", "no row"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, complaint):
    with pytest.raises(sfem.InputError, match=complaint):
        table(tmp_path, text)


def column(tmp_path, text, name=None, encoding="utf-8"):
    (tmp_path / "table.csv").write_bytes(text.encode(encoding))
    return read_column(tmp_path / "table.csv", name)[1]


@pytest.mark.parametrize(
    ("text", "name", "encoding"),
    [
        ("31.25\n1028.5\n30", None, "utf-8-sig"),
        ("Series 7\n\nyield strength\nMPa\n31.25\n1028.5\n\n30\n", None, "utf-16"),
        ("Güte\r\n31,25\r\n1028,5\r\n30,0\r\n", "güte", "cp1252"),
        ("strength, MPa\n31,25\n1028,5\n30,0\n", None, "utf-8"),
        ("31,25\n1028,5\n30\n", None, "utf-8"),
        ("#,f\n1,31.25\n2,1028.5\n3,30\n", None, "utf-8"),
        ("specimen,f\n101,31.25\n205,1028.5\n206,30\n", None, "utf-8"),
        ('id,day,f\n"cube\none",2024-01-05,31.25\nB 2,5 Jan 2024,"1,028.5"\nC,31.01.2024,30', None, "utf-8"),
        ("名;F [MPa];w\n表、;31,25;n/a\nあ;1.028,5;2\nい;30;\n", "f", "cp932"),
        ("f\tw\n31,25\t1\n1\u00a0028,5\t5\n30\t2\n", "f", "utf-16-be"),
        ("w f (MPa)\n4 31.25\n7 1028.5\n1 30\n", "f", "utf-8"),
    ],
)
def test_a_column_as_people_save_it(tmp_path, text, name, encoding):
    np.testing.assert_equal(column(tmp_path, text, name, encoding), [31.25, 1028.5, 30])


def test_empty_cells_are_gaps(tmp_path):
    np.testing.assert_equal(column(tmp_path, "a,b\n4,\n5,2\n,3\n9\n", "b"), [np.nan, 2, 3, np.nan])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("f\nNaN\n1\n2\n", "line 2 has 'NaN'"),
        ("f\napprox. 3.5\n1\n2\n", "line 2 has"),
        ("f\n1\nbroken\n2\n3\n", "line 3 has 'broken'"),
        ("A,1\nB,broken\nC,2\nD,7\n", "line 2 has 'broken'"),
        ("f\n1\n10³\n", "line 3 has"),
        ("f\n1\n1e999\n", "too large"),
        ("n;f\nA;1,5\nB;2.310\n", "decimals or thousands"),
        ("n,f\nA,1\nB,3\nMean,2\n", "line 4 is headed 'Mean'"),
        ("31,25\n28,5\n30,1\n", "If the commas mark decimals"),
        ("a,b\n4,2\n3,4\n", "several columns of numbers: a, b"),
        ("a,a\n4,2\n3,4\n", "several columns are headed 'a'"),
        ("PK\x03\x04", "Save a table as CSV"),
    ],
)
def test_doubtful_columns_are_refused(tmp_path, text, complaint):
    with pytest.raises(sfem.InputError, match=complaint):
        column(tmp_path, text)


def test_a_first_row_without_its_value_is_not_the_heading(tmp_path):
    path = tmp_path / "strengths.csv"
    path.write_text("Cubes\nspecimen,strength\nA0,\nA1\nA2,35.5\nA3,34.25\nA4,31\n")
    name, values = read_column(path, "strength")
    assert name == "strength"
    np.testing.assert_array_equal(values, [np.nan, np.nan, 35.5, 34.25, 31])
    with pytest.raises(sfem.InputError, match="line 3"):
        read_table(path, labelled=True)
