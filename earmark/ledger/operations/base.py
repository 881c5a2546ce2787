"""What every operation has: a name and fields on the way to the script, and a typed reply on the way back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar, dataclass_transform

Encoded = dict[str, Any]  # as the script takes it, and as the journal keeps it
Reply = Sequence[Any]  # a status, then whatever the operation returns

Result = TypeVar("Result", covariant=True)


class Status(Enum):
    """The first word of each reply."""

    OK = b"ok"
    ERROR = b"error"  # the script could not run the operation
    UNKNOWN = b"unknown"  # the ledger has no such hold, pause or grant

    HELD = b"held"
    BUSY = b"busy"  # only other calls are in the way
    SHORT = b"short"  # the money is spent
    THROTTLED = b"throttled"
    PAUSED = b"paused"
    LOOPING = b"loop"
    REVOKED = b"revoked"
    PERIOD_OVER = b"stale"
    OTHER_CYCLE = b"cycle"  # the account's periods begin on a day of its own
    NEEDS_UPGRADE = b"upgrade"  # it uses what the ledger's format lacks
    PAST_DOWNGRADE_SHARE = b"share"
    PAST_SOFT_LIMIT = b"past"  # of an account that would not refuse, and has a cheaper model
    NEEDS_TOKEN_COUNT = b"loose"  # a shadow budget cannot judge the call by its bytes

    ENDED = b"ended"
    REPEATED = b"repeat"  # the hold had ended already, or the change had been made
    STILL_OPEN = b"open"
    BELOW_ZERO = b"below_zero"
    TOO_LARGE = b"too_large"
    TOO_MANY = b"too_many"
    EXPIRED = b"expired"
    CONFLICT = b"conflict"  # the id was used for something else


STATUSES = {status.value: status for status in Status}  # several times quicker than `Status(word)`


def set_later(*, default: None = None, init: Literal[False] = False) -> Any:
    """A field that most operations leave out, and that then costs them nothing."""
    return field(default=default, init=init)


@dataclass_transform(eq_default=False, field_specifiers=(set_later,))
class Operation(Generic[Result]):
    """A subclass names its function in `lua/ledger`, and lists its fields. None is not sent."""

    op: ClassVar[str]

    def __init_subclass__(cls, op: str | None = None) -> None:
        super().__init_subclass__()
        if op is not None:
            cls.op = op
            dataclass(eq=False, repr=False)(cls)

    def encode(self) -> Encoded:
        encoded = {"op": self.op, **self.__dict__}
        if None in encoded.values():
            return {name: value for name, value in encoded.items() if value is not None}
        return encoded

    def decode(self, reply: Reply) -> Result:
        raise NotImplementedError


class Command(Operation[Status]):
    """An operation whose reply is a status alone."""

    def decode(self, reply: Reply) -> Status:
        return STATUSES[reply[0]]


class Audit(NamedTuple):
    """Goes with an operation, so that it runs once however often it is sent, and leaves an event."""

    event: str
    once: str
    data: str  # JSON
