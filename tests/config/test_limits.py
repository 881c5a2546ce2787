from decimal import Decimal

import pytest

from earmark.config import LimitRow, read_limits
from earmark.errors import ControlError

CLEAN = "account,limit\nzoë,5\n007,1000.50\ngone,\n"
LIMITS = [("zoë", Decimal(5)), ("007", Decimal("1000.5")), ("gone", None)]


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "limits.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_limits(path)

    return read


@pytest.mark.parametrize(
    "saved",
    [
        *[CLEAN.encode(codec) for codec in ("utf-8", "utf-8-sig", "utf-16", "cp1252")],
        *[CLEAN.replace("\n", end) for end in ("\r\n", "\r", ",,\n", "\n,\n\n")],
        *[CLEAN.replace(",", delimiter) for delimiter in (";", "\t", "|", " , ")],
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Limits for March,\n\n" + CLEAN,
        CLEAN.replace("account,limit", '"Account","Limit (USD)"'),
        CLEAN.replace("1000.50", '"$1,000.50 "').replace("007", '="007"'),
        CLEAN + "zoë,5.00",
        CLEAN + "Total,1005.50",
        'note,limit,account\n"two\nlines",5 USD,zoë\n,1.0005E+03,007\n,,gone',
    ],
    ids=range(19),
)
def test_ways_to_save_it(read, saved):
    assert [(row.account, row.dollars) for row in read(saved)] == LIMITS


def test_rows_carry_their_line_and_budget(read):
    assert read('Title\nbudget,account,limit,note\na,x,1,"two\nlines"\n\nb,x,2\n,y,0\n') == [
        LimitRow(3, "x", Decimal(1), "a"),
        LimitRow(6, "x", Decimal(2), "b"),
        LimitRow(7, "y", Decimal(0), None),
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + 'x,"1,50"', "csv:5: '1,50' is ambiguous"),
        (CLEAN + "x,1,000", "csv:5: The row has more cells than the header"),
        (CLEAN + "x", "csv:5: The row has fewer cells than the header"),
        (CLEAN + "x,-1", "csv:5: '-1' is negative"),
        (CLEAN + "x,#N/A", "csv:5: '#N/A' cannot be read"),
        (CLEAN + ",5", "csv:5: The account is empty"),
        (CLEAN + "zoë,6", "csv:5: 'zoë' has another limit on line 2"),
        (CLEAN + "1.23457E+15,6", "csv:5: The spreadsheet has replaced the account"),
        (CLEAN + '"x,5\ny,6\n', "csv:5: The quotes in this row do not pair up"),
        ("account;limit\nx;1.500", "csv:2: '1.500' is ambiguous"),
        ("account;limit\nx;1,500", "csv:2: '1,500' is ambiguous"),
        ("account,limit,dollars\n", "csv:1: Two columns could be the limit"),
        ("x,5\ny,6\n", "csv:1: There is no header"),
        ("Limits, 2026\naccount,cap\nx,5", "csv:2: The header has no column 'limit'"),
        ("customer;limit\nx;5", "csv:1: The header has no column 'account'"),
        ("", "csv:1: There is no header"),
        ("account,limit\nЮлия,5".encode("cp1251"), "line 2 in an unknown encoding"),
        (b"PK\x03\x04", "csv is a workbook"),
    ],
)
def test_a_fault_names_its_line(read, content, message):
    with pytest.raises(ControlError, match=message):
        read(content)


def test_an_account_may_be_called_total(read):
    assert read(CLEAN + "Total,7")[-1].account == "Total"


def test_a_missing_file(tmp_path):
    with pytest.raises(ControlError, match="No such file"):
        read_limits(tmp_path / "absent.csv")


def test_a_hundred_thousand_customers(read):
    rows = read("account,limit\n" + "".join(f"customer-{n},{n}.25\n" for n in range(100_000)))
    assert len(rows) == 100_000
    assert rows[-1] == LimitRow(100_001, "customer-99999", Decimal("99999.25"), None)
