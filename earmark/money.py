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
    return Decimal(exact(nanos))


def exact(nanos: int) -> str:
    """Dollars as an exact decimal string, with the decimal places that it needs and no fewer than two."""
    if nanos < 0:
        return f"-{exact(-nanos)}"
    digits = str(nanos).zfill(10)
    return f"{digits[:-9]}.{digits[-9:-7]}{digits[-7:].rstrip('0')}"


def readable(nanos: int) -> str:
    """Dollars for a person: four decimal places at the most, unless that would show zero."""
    shown = abs(nanos) - abs(nanos) % 10**5 or abs(nanos)
    return f"{'-' if nanos < 0 else ''}${to_dollars(shown):,f}"
