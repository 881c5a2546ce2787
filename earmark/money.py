"""Integer nano-dollars inside, decimal dollars at the edges."""

from decimal import ROUND_CEILING, Decimal

NANOS_PER_DOLLAR = 10**9
NANOS_PER_CENT = 10**7
# Lua numbers are exact to 2^53, which is a little over this many nano-dollars.
MAX_DOLLARS = 9_000_000
MAX_NANOS = MAX_DOLLARS * NANOS_PER_DOLLAR


def to_nanos(dollars: Decimal) -> int:
    """Convert dollars, rounding up."""
    return int(dollars.scaleb(9).to_integral_value(ROUND_CEILING))


def to_dollars(nanos: int) -> Decimal:
    """Convert exactly, with no more decimal places than the amount needs and no fewer than two."""
    whole, fraction = divmod(abs(nanos), NANOS_PER_DOLLAR)
    digits = f"{fraction:09d}".rstrip("0").ljust(2, "0")
    return Decimal(f"{'-' if nanos < 0 else ''}{whole}.{digits}")


def exact(nanos: int) -> str:
    """Dollars as an exact decimal string, never in exponent form."""
    return f"{to_dollars(nanos):f}"


def readable(nanos: int) -> str:
    """Dollars for a person: four decimal places at the most, unless that would show zero."""
    shown = abs(nanos) - abs(nanos) % 10**5 or abs(nanos)
    return f"{'-' if nanos < 0 else ''}${to_dollars(shown):,f}"
