"""The operations on a call's way: taking a hold, and ending it. Amounts are nano-dollars."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, NotRequired, TypedDict

from earmark.ledger.operations.base import STATUSES, Command, Operation, Reply, Status, set_later
from earmark.ledger.specs import Spec

Outcome = Literal["settled", "released", "estimated"]
# Whether an account has a cheaper model, and whether the call has been downgraded before.
Offer = Literal["none", "early", "late"]


Counts = dict[str, int]  # of tokens and of calls, for the accounts that count those


class Ask(TypedDict, total=False):
    """Of the accounts of one such unit. The fields are those of Reserve, but for `line`."""

    least: int
    most: int
    base: int
    share: float
    of_free: bool
    allowance: int
    settle_for: int
    line: dict[str, float]  # how tokens and dollars grow with the cap


class Needs(TypedDict):
    need: int
    floor: int


class Shadow(Needs):
    """What a shadow budget needs to judge the call as it ends."""

    tokens: NotRequired[Needs]
    calls: NotRequired[Needs]
    stopped: str | Literal[False]  # the code with which enforcement would have refused it, whatever is left


class Stall(TypedDict):
    """The rounds at a conversation's end that have the same tool calls and the same results."""

    count: int
    digest: str


class Totals(NamedTuple):
    limit_nanos: int  # with top-ups and credits
    spent_nanos: int
    held_nanos: int
    estimated_nanos: int
    room_nanos: int


class Reservation(NamedTuple):
    """Where the call is not held, the amounts are in the unit of the account that the status is about."""

    status: Status
    position: int  # from 1, of the account that the status is about
    held_nanos: int  # what was held, or would have to be free
    want_nanos: int  # the part of that which pays for the quote
    room_nanos: int
    free_nanos: int
    # When a cool-down or a throttle ends, in ms; the `label=value` that is paused; the account's cycle;
    # or the tokens that a hold pays for.
    detail: Any
    figures: Sequence[int]  # each account's Totals, one after the other

    def totals(self, index: int) -> Totals:
        return Totals(*self.figures[5 * index : 5 * index + 5])

    @property
    def limits_nanos(self) -> Sequence[int]:
        return self.figures[::5]

    @property
    def spends_nanos(self) -> Sequence[int]:
        return self.figures[1::5]

    @property
    def rooms_nanos(self) -> Sequence[int]:
        return self.figures[4::5]


class Reserve(Operation[Reservation], op="reserve"):
    """Hold `least` in every account, or in none.

    With `share`, hold `base` plus that share of the room, between `least` and `most`. Only the ledger knows
    the room, so this lets a cap be chosen in the same step as the hold.
    """

    id: str
    accounts: list[Spec]
    call: str  # what events tell of it, as JSON
    least: int
    most: int | None = set_later()
    base: int | None = set_later()
    share: float | None = set_later()
    of_free: bool | None = set_later()  # the share is of what other holds leave of the room
    allowance: int | None = set_later()  # held on top, as far as there is room, for a call that has no bound
    per_use: int | None = (
        set_later()
    )  # of a hosted tool; the allowance is then a share of what is free, or this
    settle_for: int | None = set_later()  # take whatever is free, if that is at least this much
    behind: int | None = set_later()  # the position of an account for which an earlier call waits
    waited_ms: int | None = set_later()  # so long that later calls must leave it the room that it needs
    grants: list[str] | None = set_later()
    digest: str | None = set_later()  # of the request, for the loop breaker
    stall: Stall | None = set_later()
    cheaper: list[Offer] | None = set_later()
    shadow: Shadow | None = set_later()
    loose: bool | None = set_later()  # the quote may fall when its tokens are counted
    counts: dict[str, Ask] | None = set_later()

    def decode(self, reply: Reply) -> Reservation:
        return Reservation(
            STATUSES[reply[0]], reply[1], reply[2], reply[3], reply[4], reply[5], reply[6], reply[7:]
        )


class Withdraw(Command, op="withdraw"):
    """A call that had waited long needs no room any more."""

    id: str
    accounts: list[Spec]


class Anchor(TypedDict):
    """A provider's count of a prompt."""

    digest: str
    tokens: int
    parent: NotRequired[str]  # the anchor of the conversation's turn before


class ReadAnchors(Operation[list[int]], op="anchors"):
    """The count under each digest, or 0."""

    digests: tuple[str, ...]

    def decode(self, reply: Reply) -> list[int]:
        return list(reply[1])


class Lost(TypedDict):
    """What the ledger needs to take a hold after the fact."""

    accounts: list[Spec]
    held: int
    taken_ms: int
    call: str
    ended_ms: int
    unreserved: bool
    counts: NotRequired[Counts]


class Finished(NamedTuple):
    status: Status  # ENDED, REPEATED or UNKNOWN
    room_nanos: int = 0  # the least that it leaves in a blocking account
    position: int = 0  # of that account, from 1


class Finish(Operation[Finished], op="finish"):
    """End a hold. The journal keeps these, so a field can be added but never changed."""

    id: str
    outcome: Outcome
    cost: int
    result: str | None = None  # what the event tells of the response, as JSON
    response: str | None = set_later()  # an id that a later request can continue from, and its size:
    tokens: int | None = set_later()
    lost: Lost | None = set_later()
    anchor: Anchor | None = set_later()
    cut: bool | None = set_later()  # a shadow budget's cap would have ended the answer
    used: Counts | None = set_later()  # what it leaves out is charged as it was held

    def decode(self, reply: Reply) -> Finished:
        return Finished(STATUSES[reply[0]], *reply[1:3])


class Restore(Command, op="restore"):
    """Take the hold of a call that an outage let through. The journal keeps these too."""

    id: str
    lost: Lost


class Extend(Command, op="extend"):
    """Give an open hold another `hold_ttl`."""

    id: str


class Sweep(Operation[int], op="sweep"):
    """End some expired holds. Returns how many of the rest are in sight."""

    def decode(self, reply: Reply) -> int:
        return int(reply[1])


class Recall(Operation[int | None], op="recall"):
    """The size in tokens of a stored response, if a settled call gave that id."""

    response: str

    def decode(self, reply: Reply) -> int | None:
        return None if reply[1] < 0 else int(reply[1])
