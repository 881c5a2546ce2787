"""Whether a call is held, waits, is downgraded, is clamped, or is refused."""

from collections.abc import Awaitable

from earmark import metrics
from earmark.admission import refusals
from earmark.admission.call import Call
from earmark.admission.downgrade import offers
from earmark.admission.fitting import fit_to_max_per_call, fit_to_room, step_down
from earmark.admission.gate import Gate
from earmark.admission.granting import hold_for
from earmark.admission.ids import new_hold_id
from earmark.admission.plan import Plan, describe, make_plan
from earmark.admission.quote import quote_call
from earmark.admission.recall import anchored, reanchored, with_previous_response
from earmark.admission.waiting import Waiter
from earmark.budgets import Caller, Rules, Standing, clean_labels, holder_of
from earmark.errors import Refusal
from earmark.hold import Hold
from earmark.ledger import EarlierRelease, Spec, StoreDown, send_soon
from earmark.ledger.operations import Reservation, Reserve, Restore, Status, Withdraw
from earmark.pricing import Reading

_NOBODY = Caller({}, 0)


class Decision:
    """The way of one call from its arrival to its hold or its refusal."""

    # The latest of each, for the record of a refusal.
    _caller = _NOBODY
    _plan: Plan | None = None
    _exhausted: Spec | None = None

    _may_be_held = False  # a reserve is on its way, or its reply was lost

    def __init__(self, gate: Gate, call: Call) -> None:
        self._gate = gate
        self._call = call
        self._id = call.hold_id or new_hold_id()
        self._waiter = Waiter(next(gate.lines.arrivals))

    async def run(self) -> Hold:
        gate = self._gate
        try:
            step = await self._begin(self._call.rules or gate.rules.current())
            while isinstance(step, Plan):
                self._plan = step
                step = await self._decide(step)
        except BaseException as error:
            if self._may_be_held:
                gate.ledger.spawn(gate.settlement.release(self._id, self._caller.partition))
            if self._waiter.has_claimed and self._plan is not None:
                specs = [account.spec() for account in self._plan.accounts.all]
                send_soon(gate.ledger, self._caller.partition, Withdraw(self._id, specs))
            if isinstance(error, Refusal):
                self._record(error)
            raise
        finally:
            gate.lines.leave(self._waiter)
            metrics.DECISION_SECONDS.observe(self._waiter.seconds_since_arrival())
        return step

    async def _begin(self, rules: Rules) -> Plan | Hold:
        """Ask the ledger by a precedent, if there is one. Otherwise return the plan to ask with."""
        await self._identify(rules)
        call, caller, gate = self._call, self._caller, self._gate
        now_ms, reading = gate.ledger.now_ms(caller.partition), _read(call, rules)
        precedent = reading and gate.precedents.find(call, reading, rules, now_ms)
        if reading is None or precedent is None or gate.lines.waiting:
            return await self._first_plan(rules, now_ms, reading)
        accounts = caller.accounts(rules, precedent.target.model, now_ms, precedent.provider)
        if (reserve := precedent.reserve(self._id, call, reading.size, caller, accounts)) is None:
            return await self._first_plan(rules, now_ms, reading)
        try:
            reply = await self._ask(reserve)
        except StoreDown as down:
            return await self._go_unreserved(await self._first_plan(rules, now_ms, reading), reserve, down)
        found = Standing(reply, accounts.all)
        if reply.status is not Status.HELD or reply.want_nanos != (reserve.most or reserve.least):
            return await self._follow(await self._first_plan(rules, now_ms, reading), reserve, found)
        gate.outage.note_held(caller, found, rules.grace_nanos)
        return precedent.hold(gate.settlement, reserve, call, reading.size, caller.partition, found)

    async def _first_plan(self, rules: Rules, now_ms: int, reading: Reading | None) -> Plan:
        call, gate = self._call, self._gate
        quote = quote_call(call, call.target, rules, now_ms, reading=reading)
        plan = self._plan = make_plan(call, self._caller, rules, quote, now_ms)
        if reading is not None:
            gate.precedents.learn(plan, reading, now_ms)
        bound = plan.quote.bound
        if bound is not None and bound.previous_response_id:
            plan = await with_previous_response(plan, gate.ledger, bound.previous_response_id)
            bound = plan.quote.bound
        if bound is not None and (bound.may_have_anchors or bound.is_loose):
            plan = await anchored(plan, gate.ledger)
        if plan.quote.fault is not None:
            self._record(plan.quote.fault, shadow=True)
        return plan

    async def _identify(self, rules: Rules) -> None:
        call, gate = self._call, self._gate
        try:
            labels = clean_labels(call.labels)
            self._caller = Caller(labels, rules.partition(labels))
            needs_key = call.takes_keys and rules.config.keys.required
            if call.key or call.sub_budget or needs_key:
                tokens = call.key, call.sub_budget
                self._caller = await holder_of(tokens, labels, rules, gate.grants, needs_key=needs_key)
        except Refusal as refusal:
            if not rules.shadow:
                raise
            self._record(refusal, shadow=True)
            self._caller = self._caller._replace(partition=rules.partition(self._caller.labels))
        if call.accounts:
            self._caller = self._caller._replace(own_accounts=call.accounts)

    async def _decide(self, plan: Plan) -> Plan | Hold:
        """Ask the ledger once. Returns the hold, or the plan to ask with next, or raises the refusal."""
        if plan.range.least > plan.accounts.max_per_call_nanos:
            return await fit_to_max_per_call(plan, self._gate.ledger)
        reserve = self._reserve(plan)
        try:
            reply = await self._ask(reserve)
        except StoreDown as down:
            return await self._go_unreserved(plan, reserve, down)
        return await self._follow(plan, reserve, Standing(reply, plan.accounts.all))

    def _ask(self, reserve: Reserve) -> Awaitable[Reservation]:
        self._waiter.wakes_at_ask = self._gate.lines.wakes
        answer = self._gate.ledger.submit(self._caller.partition, reserve)
        self._may_be_held = True
        return answer

    async def _follow(self, plan: Plan, reserve: Reserve, found: Standing) -> Plan | Hold:
        """Act on the ledger's answer."""
        ledger, reply = self._gate.ledger, found.reply
        self._may_be_held = False
        match reply.status:
            case Status.HELD:
                self._gate.outage.note_held(plan.caller, found, plan.rules.grace_nanos)
                return hold_for(
                    self._gate.settlement, plan, reserve, reply.want_nanos, reply.held_nanos, found
                )
            case Status.BUSY:
                return await self._wait(plan, reserve, found)
            case Status.SHORT | Status.THROTTLED | Status.PAST_SOFT_LIMIT:
                plan, may_fit = await fit_to_room(plan, found, ledger)
                if may_fit:
                    return plan
                raise refusals.with_headers(self._refusal(plan, found), plan, found)
            case Status.PAST_DOWNGRADE_SHARE:
                return await step_down(plan, ledger, found.concerned.account)
            case Status.NEEDS_TOKEN_COUNT:
                return await plan.tightened()
            case Status.PERIOD_OVER:
                return plan.at(self._now_ms())
            case Status.OTHER_CYCLE:
                found.concerned.account.on_cycle(reply.detail.decode(), self._now_ms() // 1000)
                return plan.at(self._now_ms())
            case Status.NEEDS_UPGRADE:
                return await self._upgrade(plan)
            case Status.ENDED:
                raise refusals.too_late()
            case _:  # paused, looping or revoked
                cause, refusal = refusals.stopped(plan, found, self._now_ms())
                self._gate.outage.note_stop(cause, refusal)
                raise refusals.with_headers(refusal, plan, found)

    def _reserve(self, plan: Plan) -> Reserve:
        waiter, lines = self._waiter, self._gate.lines
        reserve = plan.reserve(self._id, is_out_of_time=waiter.is_out_of_time)
        if plan.rules.downgrades:
            reserve.cheaper = offers(plan)
        if lines.waiting:
            reserve.waited_ms = waiter.claim()
            if not waiter.is_out_of_time:
                reserve.behind = lines.behind(plan.accounts.all, waiter.arrival, plan.range.need)
            elif plan.range.sets_cap:
                reserve.settle_for = plan.quote.nanos(plan.quote.useful_cap)
        return reserve

    async def _wait(self, plan: Plan, reserve: Reserve, found: Standing) -> Plan:
        """Only other calls are in the way."""
        lines, waiter, config, reply = self._gate.lines, self._waiter, plan.rules.config, found.reply
        if waiter.is_out_of_time:
            raise refusals.with_headers(refusals.busy(found.concerned, "none ended in time"), plan, found)
        if waiter.line is None and lines.waiting >= config.max_waiting:
            refusal = refusals.busy(found.concerned, "too many calls are waiting")
            raise refusals.with_headers(refusal, plan, found)
        waiter.size_nanos, waiter.need_nanos = plan.range.need, reply.held_nanos
        missed_news = waiter.wakes_at_ask != lines.wakes and not reserve.behind
        stale = missed_news or reply.held_nanos <= reply.free_nanos
        lines.join(waiter, found.concerned.account.id, reply.free_nanos, stale=stale)
        tight = await plan.tightened()
        if tight.is_cheaper_than(plan):
            waiter.size_nanos = tight.range.need
            return tight
        await lines.wait(waiter, min(config.max_wait, self._call.max_wait_seconds))
        rules = self._gate.rules.current()
        if rules is not plan.rules:
            await self._identify(rules)
            return await self._first_plan(rules, self._now_ms(), None)
        return await reanchored(tight, self._gate.ledger)

    def _refusal(self, plan: Plan, found: Standing) -> Refusal:
        """Nothing makes the call fit."""
        if found.reply.status is Status.THROTTLED:
            return refusals.throttled(found.concerned, found.reply.detail, self._now_ms())
        balance, refusal, is_exhausted = refusals.shortage(plan, found, self._now_ms())
        self._exhausted = balance.account.spec() if is_exhausted else None
        if balance.unit == "usd":
            remember_below_nanos = max(plan.rules.grace_nanos, plan.quote.floor_nanos)
            self._gate.outage.note_room(balance.account.id, balance.room_nanos, remember_below_nanos)
        elif is_exhausted:
            self._gate.outage.note_stop(balance.account.id, refusal)
        return refusal

    async def _upgrade(self, plan: Plan) -> Plan:
        """One of the call's budgets needs a newer format than the ledger has."""
        try:
            await self._gate.ledger.upgrader.upgrade(plan.rules.calendars(self._now_ms() // 1000))
        except EarlierRelease:
            # A shadow budget refuses nothing, so it begins to count once the upgrade is done.
            kept = [
                a for a in plan.accounts.all if "extended" not in a.options or a.slot.rule.action != "shadow"
            ]
            if any("extended" in account.options for account in kept):
                raise
            return plan._replace(accounts=plan.accounts._replace(all=kept))
        return plan

    async def _go_unreserved(self, plan: Plan, reserve: Reserve, down: StoreDown) -> Plan | Hold:
        """The ledger is out of reach, so `on_outage` decides."""
        tight = await plan.tightened()
        if tight.is_cheaper_than(plan):
            return tight
        gate = self._gate
        want_nanos, held_nanos = gate.outage.admit(self._id, tight, down, self._now_ms())
        hold = hold_for(gate.settlement, tight, reserve, want_nanos, max(held_nanos, 1), None)
        self._may_be_held = True
        # On disk before the call goes, so that it is charged even if this process dies.
        await gate.ledger.defer(plan.caller.partition, Restore(self._id, hold.ticket.lost(self._now_ms())))
        return hold

    def _now_ms(self) -> int:
        return self._gate.ledger.now_ms(self._caller.partition)

    def _record(self, refusal: Refusal, *, shadow: bool = False) -> None:
        if not shadow:
            metrics.DECISIONS.labels(refusal.code).inc()
        about = self._plan.about() if self._plan else describe(self._call, self._caller, {})
        self._gate.refusals.add(
            refusal, self._caller.partition, about, hold_id=self._id, exhausted=self._exhausted, shadow=shadow
        )


def _read(call: Call, rules: Rules) -> Reading | None:
    if call.tool is not None:
        return None
    try:
        return rules.prices.read(call.body, call.api, call.target, call.size, call.headers)
    except Refusal:  # the quote finds it again, and knows what shadow makes of it
        return None
