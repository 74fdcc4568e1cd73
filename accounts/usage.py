"""Calls, messages and data: from a record to what is served and taken."""

from accounts import deferral, limiter, sessions
from accounts.admission import (
    add_roaming_terms,
    block_if_full,
    cut_to_limits,
    find_tariff,
    limiter_for,
    plan_at,
    record_working,
    require_service,
)
from accounts.allowances import warn_of_use
from accounts.balance import debit, put_on_invoice
from accounts.events import Details
from accounts.fair_use import note_presence
from accounts.holds import release
from accounts.keeping_fee import count_spending
from accounts.months import month_of
from accounts.outcomes import REVENUE
from accounts.packs import draw, packs_at
from accounts.quoting import Quote, Terms, quote
from accounts.rounding import without_vat
from accounts.state import Count, Month
from accounts.step import Refusal, Step
from accounts.switches import is_on
from accounts.validity import require_validity
from tariff_catalog.money import grosze, zloty
from tariff_catalog.tariff import AT_HOME


def use(step: Step, service: str, details: Details) -> None:
    account, outcome = step.account, step.outcome
    plan = plan_at(step) if account.former_plans else step.plan
    tariff = find_tariff(step, plan, service, details)
    cheaper = None
    if tariff.for_chosen_number and service == "call" and deferral.applies(step):
        cheaper, tariff = tariff, find_tariff(step, plan, service, details, chosen=False)
    terms = Terms(tariff, plan.list.about, packs_at(account, step.at) if outcome.late else account.packs)
    if details.partner_charge is not None:
        terms.partner_charge = grosze(details.partner_charge)

    if service == "data":
        up, down = details.up, details.down
    else:
        up, down = (
            0,
            (details.seconds if service == "call" else details.parts if service == "sms" else details.bytes) or 0,
        )
    reported = up + down
    if details.session:
        release(step, details.session)
        session = sessions.touch_session(step, service, details.session)
        if service in ("call", "data"):
            up, down, terms.partner_charge = sessions.unreported(
                session, (up, down, terms.partner_charge), details.total
            )
            day = sessions.day_of_count(plan, tariff, step.at)
            terms.count = sessions.count_so_far(session, day, tariff)
            sessions.keep_count(session, day, terms.count)
    if service == "mms":
        down = down or 1

    if step.trace is not None:
        record_working(step, plan, terms, None)
    if tariff.bars or tariff.refusal or account.subscriptions or tariff.needs_partner_charge:
        require_service(step, plan, tariff, details)
    if plan.list.fair_use:
        note_presence(step, plan.list.fair_use, tariff.area)
    if tariff.area != AT_HOME:
        add_roaming_terms(step, terms)
    if (outcome.late or step.at >= account.outgoing_until) and plan.list.validity and not tariff.until_closed:
        try:
            require_validity(step, plan.list.validity, tariff.needs_outgoing or terms.surcharged)
        except Refusal:
            terms.packs = []  # They may be used only within validity.
            outcome.unpaid = zloty(quote(terms, up, down).cost)
            raise

    found = quote(terms, up, down)
    if found.cost > account.balance - account.held - account.uncollected or tariff.area != AT_HOME:
        found = _cut_short(step, terms, found)
    outcome.served = reported - (up + down - found.up - found.down)
    if step.trace is not None:
        record_working(step, plan, terms, found)
    rebate = deferral.rebate_for(terms, found, cheaper) if cheaper else 0
    _take(step, terms, found, details.direction == "out")
    if rebate:
        deferral.owe_rebate(step, rebate, cheaper.clause if cheaper else "")
    if outcome.reason == "roaming_limit":
        block_if_full(step, terms)
    if service == "call" and details.direction == "out" and found.down and is_on(step, "call-cost-notice"):
        step.notify("call_cost", seconds=found.down, cost=found.cost, balance=account.balance)


def _cut_short(step: Step, terms: Terms, wanted: Quote) -> Quote:
    allowed, reason = cut_to_limits(step, terms, wanted)
    if reason:
        step.outcome.unpaid = zloty(wanted.cost - (allowed.cost if allowed else 0))
        step.outcome.status, step.outcome.reason = "partial", reason
    if allowed is None:
        record_working(step, plan_at(step), terms, wanted)
        if reason == "roaming_limit":
            block_if_full(step, terms)
        raise Refusal(reason, f"usage_{reason}")
    return allowed


def _take(step: Step, terms: Terms, found: Quote, is_outgoing: bool) -> None:
    tariff, month = terms.tariff, month_of(step, step.at)
    if is_outgoing:
        used = 1 if tariff.service == "mms" else found.up + found.down
        month.used[tariff.service] = month.used.get(tariff.service, 0) + used
    if found.draws:
        _draw_units(step, terms, found)
    if found.cost:
        _pay(step, terms, found.cost, month)
        if tariff.area != AT_HOME and (limit := limiter_for(step, tariff)):
            limiter.count(step, limit, month, found.cost)
    if found.throttled_to:
        step.outcome.throttled = True
        if not step.account.told_of_throttling and terms.packs is step.account.packs:
            step.account.told_of_throttling = True
            step.notify("throttled", speed=found.throttled_to)
    if terms.count is not None:
        _add_to_session(step, terms.count, found)


def _draw_units(step: Step, terms: Terms, found: Quote) -> None:
    tariff = terms.tariff
    from_allowance = 0
    for pack, amount, allowance in found.draws:
        if not amount:
            pack.was_used = True
            continue
        clause = tariff.clause if found.beyond_allowance else tariff.draws[pack.product].clause
        entry = draw(step, pack, amount, tariff.service, clause, terms.packs)
        if allowance is not None:
            allowance.used += amount
            entry.allowance = amount
            from_allowance += amount
    if from_allowance and step.plan.list.allowance:
        usable = [pack for pack in terms.packs if pack.product in tariff.draws]
        warn_of_use(step, step.plan.list.allowance, usable, from_allowance)


def _pay(step: Step, terms: Terms, cost: int, month: Month) -> None:
    """Money packs first, then the balance or the open invoice."""
    account, tariff = step.account, terms.tariff
    clause = tariff.clause
    if terms.surcharged and tariff.surcharge:
        clause = f"{clause} + {tariff.surcharge.clause}"
    step.charged += cost
    for pack in terms.packs:
        if pack.product in tariff.money_packs and pack.left > pack.held:
            amount = min(cost, pack.left - pack.held)
            draw(step, pack, amount, tariff.service, clause, terms.packs)
            cost -= amount
            if not cost:
                return
    month.spent += cost
    price_list = step.plan.list
    if account.contract:
        paid = terms.count.paid if terms.count else 0
        net = without_vat(price_list.about, paid + cost) - without_vat(price_list.about, paid) if paid else None
        put_on_invoice(step, account.contract, tariff.service, cost, clause, net=net)
        return
    if price_list.deferral and tariff.service in price_list.deferral.services and deferral.applies(step):
        deferral.collect_later(step, price_list.deferral, tariff.service, cost, clause)
    else:
        debit(step, tariff.service, REVENUE, cost, clause)
    if price_list.keeping_fee:
        count_spending(step, price_list.keeping_fee, cost)


def _add_to_session(step: Step, count: Count, found: Quote) -> None:
    count.up += found.up
    count.down += found.down
    count.exact += found.exact
    count.paid += found.cost
    count.exchanged += found.exchanged
    if found.billed:
        count.throttled = bool(found.throttled_to)
    elif count.throttled and (found.up or found.down):
        step.outcome.throttled = True  # It went into a unit that was begun at the reduced speed.
