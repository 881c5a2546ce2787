from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from earmark.config import parse_dollars, parse_seconds, parse_signed_dollars
from earmark.config.quantities import parse_count, parse_share
from earmark.money import MAX_NANOS, exact, to_nanos

READ = {
    parse_dollars: {
        "5": ["5", "5.00", "$5", "$ 5", "5$", "5 USD", "5usd", "USD 5", "US$5", "5 dollars", " +5 ", "05"],
        "1000": ["1,000", "$1,000.00", "1 000", "1\u202f000", "1'000", "1_000", "1e3", "1.00E+03"],
        "1234567.5": ["1,234,567.50"],
        "0.1": ["0.1", ".1", "$0.10"],
        "0": ["0", "-0", "$0.00"],
        "9000000": ["9,000,000"],
    },
    parse_signed_dollars: {"-5": ["-5", "-$5", "$-5", "\u22125", "($5.00)", "-5 USD"], "5": ["+$5"]},
    parse_share: {"0.8": ["0.8", "80%", "80 %", ".8"], "1": ["1", "100%"], "1.5": ["150%"]},
    parse_count: {"128000": ["128000", "128,000", "128_000", "1.28e5"], "10": ["010", "10.0"]},
    parse_seconds: {
        "300": ["300", "300s", "5m", "5 min", "5 Minutes"],
        "5400": ["1h30m", "1h 30m", "1.5h"],
        "172800": ["2d", "2 days"],
        "0.25": ["250ms", "0.25"],
    },
}


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (parse, text, value)
        for parse, cases in READ.items()
        for value, texts in cases.items()
        for text in texts
    ],
)
def test_spellings(parse, text, value):
    assert parse(text) == Decimal(value)


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (parse_dollars, "1,50", r"ambiguous.*write 1\.50"),
        (parse_dollars, "0,500", r"ambiguous.*write 0\.500"),
        (parse_dollars, "1.234,56", r"write 1234\.56"),
        (parse_dollars, "-5", "negative"),
        (parse_dollars, "(5.00)", "negative"),
        (parse_dollars, "€5", "not in US dollars"),
        (parse_dollars, "5 EUR", "not in US dollars"),
        (parse_dollars, "50 cents", "not in US dollars"),
        (parse_dollars, "9000000.01", r"above \$9,000,000"),
        *[
            (parse_dollars, text, "cannot be read")
            for text in ("", "5k", "nan", ".inf", "0x10", "1,00,0", "5%")
        ],
        (parse_dollars, "1e999999999", "cannot be read"),
        (parse_signed_dollars, "--5", "negative"),
        (parse_share, "80", "write 80%"),
        (parse_count, "1.5", "whole number"),
        (parse_count, "128.000", "whole number"),
        (parse_seconds, "1M", "ambiguous"),
        (parse_seconds, "1 month", "unknown unit"),
        (parse_seconds, "1,5h", "ambiguous"),
        (parse_seconds, "-5m", "negative"),
        *[(parse_seconds, text, "cannot be read") for text in ("", "1:30", "1h30", "soon")],
    ],
)
def test_refusals_name_the_cause(parse, text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text)


@settings(deadline=None, derandomize=True)
@given(st.integers(-MAX_NANOS, MAX_NANOS))
def test_every_amount_that_earmark_prints_reads_back_exactly(nanos):
    assert to_nanos(parse_signed_dollars(exact(nanos))) == nanos


@settings(deadline=None, derandomize=True, max_examples=300)
@given(st.sampled_from(list(READ)), st.text("0123456789.,-+$%eEmhs ()_'²٣", max_size=12))
def test_any_text_gives_a_finite_number_or_a_value_error(parse, text):
    try:
        assert Decimal(parse(text)).is_finite()
    except ValueError as error:
        assert repr(text) in str(error)
