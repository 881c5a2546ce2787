"""What the decisions of one process share."""

from typing import NamedTuple

from earmark.admission.outage import OutagePolicy
from earmark.admission.precedents import Precedents
from earmark.admission.refusal_log import RefusalLog
from earmark.admission.waiting import Lines
from earmark.budgets import Grants, LiveRules
from earmark.hold import Settlement
from earmark.ledger import Ledger


class Gate(NamedTuple):
    rules: LiveRules
    ledger: Ledger
    grants: Grants
    lines: Lines
    outage: OutagePolicy
    refusals: RefusalLog
    settlement: Settlement
    precedents: Precedents
