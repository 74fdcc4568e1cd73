"""Laws that hold over seeded, unruly histories on every plan."""

from collections import Counter
from random import Random

import pytest

from accounts.events import USAGE_TYPES, encode_event
from accounts.outcomes import BALANCE, PLN, TRANSFERS, decode_outcome, encode_outcome
from accounts.parsing import event_from_fields, parse_event
from accounts.showing import holdings, show
from accounts.state import MEMORY_SECONDS, decode_account, encode_account
from tariff_catalog.money import grosze
from tariff_catalog.times import DAY, HOUR, format_time, instant
from tests.support.folding import EXAMPLES, GB, MB, Books, Phone, prices

PLANS = sorted(prices().plans)
SEEDS = range(4)
ME, FRIEND = "48601000001", "48601000002"
START = instant("2025-05-05T09:00:17+02:00")
PEERS = [
    *["+48601234567", "+48501234567", "221234567"] * 4,
    *("2222", "112", "7100", "60100", "704512345", "*7512", "801345678", "2601", "19115", "123"),
    *("+4915123456789", "+442079460123", "+12025550143", "+870771234567"),
]
PLACES = ["PL"] * 12 + ["DE"] * 5 + ["GB", "TR", "US", "satellite"]
CODES = [
    *("*100#", "*101#", "*121#", "*136#", "*140*1#", "*140*2#", "*147#", "*103#", "*105*20#", "*101*11*06#", "*9#"),
    *("*101*00*01#", "*101*11*01#", "*101*11*01#", "*101*00*02#", "*101*11*02#", "*101*11*02#", "*101*11*99#"),
]
TEXTS = [("8803", "ODBLOKUJ"), ("8801", "NIE"), ("8801", "TAK"), ("2601", "extra 25GB"), ("605020010", "L")]
WEIGHTS = {"call": 14, "sms": 8, "mms": 3, "data": 16, "reserve": 8, "topup": 7, "order": 5, "cancel": 2, "ussd": 3}
WEIGHTS |= {"text": 2, "reverse": 8, "adjust": 2, "refund": 1, "payment": 2, "tick": 2, "other": 1}


def usage(random, service):
    fields = {"visited": random.choice(PLACES)}
    if service != "data":
        fields |= {"peer": random.choice(PEERS), "direction": random.choice(["out"] * 4 + ["in"])}
    if random.random() < 0.5:
        fields["partner_charge"] = "1.07"
    if service == "call" and random.random() < 0.2:
        fields |= {"home_zone": True, "local": random.random() < 0.5}
    return fields


def some_event(random, plan, number):
    kind = random.choices(list(WEIGHTS), list(WEIGHTS.values()))[0]
    session = {"session": f"s{random.randrange(3)}"}
    in_session = random.choice([{}, session, session, session | {"total": True}])
    product = {"product": random.choice(plan.list.products).name, "peer": random.choice(PEERS), "amount": "1.50"}
    if random.random() < 0.4:
        product["product"] = random.choice([p.name for p in plan.list.products if p.grants or p.most_numbers])
    size = random.choice([0, 1, 5000, 3 * MB, 200 * MB, 4 * GB])
    amount = random.choice(["0.01", "4.99", "5", "10", "30", "30", "50", "100", "400"])
    service = random.choice(["call", "call", "data", "sms"])
    command = dict(zip(("peer", "text"), random.choice(TEXTS), strict=True))
    others = [
        {"type": "fair_use", "surcharge": random.random() < 0.6},
        {"type": "change_plan", "plan": random.choice(list(plan.list.plans))},
        {"type": "deposit", "amount": "1500"},
        {"type": "activate", "plan": random.choice(PLANS)} if number > 250 else {"type": "tick"},
        {"type": "terminate"} if number > 300 else {"type": "tick"},
    ]
    return {"type": kind} | {
        "call": usage(random, "call") | in_session | {"seconds": random.choice([0, 1, 31, 61, 900, 7000])},
        "sms": usage(random, "sms") | {"parts": random.randrange(1, 5)},
        "mms": usage(random, "mms") | {"bytes": random.randrange(400_000)},
        "data": usage(random, "data") | in_session | {"up": size // 9, "down": size},
        "reserve": usage(random, service) | session | {"service": service, "units": size if service == "data" else 200},
        "topup": {"amount": amount},
        "order": product,
        "cancel": product,
        "ussd": {"code": random.choice(CODES)},
        "text": {"type": "sms"} | command,
        "reverse": {"of": f"e{number - random.randrange(1, 15)}"},
        "adjust": {"amount": random.choice(["-0.50", "-20", "3"])},
        "refund": {
            "method": random.choice(["bank", "charity", "transfer"]),
            "peer": random.choice([FRIEND, "601999999"]),
        },
        "payment": {"amount": "400"},
        "tick": {},
        "other": random.choice(others),
    }[kind]


def catalog():
    return prices(EXAMPLES / "packs")


def history(plan, seed, in_order=False):
    random = Random(f"{plan} {seed}")
    flags = {name: random.random() < 0.5 for name in ("balance_on_sim", "e_invoice", "bundle")}
    opening = {"id": "e0", "type": "activate", "at": format_time(START)}
    yield event_from_fields(opening | {"msisdn": FRIEND, "plan": "karta-ua"})
    yield event_from_fields(opening | {"msisdn": ME, "plan": plan, "amount": "20"} | flags)
    now = START
    for number in range(1, 400):
        now += random.choices([0, 20, 15 * 60, 5 * HOUR, 2 * DAY, 25 * DAY], [2, 10, 10, 8, 2, 0.3])[0]
        behind = 0 if in_order or random.random() < 0.85 else random.choice([30, HOUR, 3 * DAY, 20 * DAY, 61 * DAY])
        head = {"id": f"e{number}", "msisdn": ME, "at": format_time(now - behind)}
        yield event_from_fields(head | some_event(random, catalog().plans[plan], number))


def folded(events):
    books = Books(catalog())
    for event in events:
        books.apply(event)
    return books


every_history = pytest.mark.parametrize(("plan", "seed"), [(plan, seed) for plan in PLANS for seed in SEEDS])
every_plan = pytest.mark.parametrize("plan", PLANS)


@every_history
def test_an_account_holds_the_sum_of_its_entries_and_never_less_than_nothing(plan, seed):
    books, sums, seqs = Books(catalog()), {ME: Counter(), FRIEND: Counter()}, Counter()
    for event in history(plan, seed):
        done = len(books.outcomes)
        books.apply(event)
        for outcome in books.outcomes[done:]:
            for entry in outcome.entries:
                seqs[outcome.msisdn] += 1
                assert entry.seq == seqs[outcome.msisdn]
                assert entry.quantity > 0
                assert entry.clause.split()[0] in books.catalog.lists
                sums[outcome.msisdn][entry.source, entry.unit] -= entry.quantity
                sums[outcome.msisdn][entry.target, entry.unit] += entry.quantity
            if outcome.status == "refused":
                assert outcome.charged == "0.00"
                assert all(entry.timer for entry in outcome.entries)
            elif outcome.type in USAGE_TYPES:
                paid = [e for e in outcome.entries if e.target == "revenue" and not e.timer]
                assert grosze(outcome.charged) == sum(entry.quantity for entry in paid)
        account = books.accounts[event.msisdn]
        own = ("balance", "bill", "deposit", "uncollected", "rebate", "pack:")
        assert holdings(account) == {key: n for key, n in sums[event.msisdn].items() if n and key[0].startswith(own)}
        assert all(0 <= pack.held <= pack.left for pack in account.packs)
        assert account.held == sum(hold.money for hold in account.holds.values())
        assert account.due > account.now
        if not account.contract:
            assert 0 <= account.start_credit <= account.balance == sums[event.msisdn][BALANCE, PLN]
            assert account.held + account.uncollected <= account.balance
    assert sums[ME][TRANSFERS, PLN] + sums[FRIEND][TRANSFERS, PLN] == 0


@every_plan
def test_a_repeat_changes_nothing(plan):
    books, random, sent = Books(catalog()), Random(plan), []
    for event in history(plan, 0):
        books.apply(event)
        sent.append(event)
        repeat = random.choice(sent)
        account = books.accounts[repeat.msisdn]
        before = encode_account(account)
        outcome = books.apply(repeat)
        assert encode_account(account) == before
        assert (outcome.charged, outcome.entries, outcome.notices) == ("0.00", [], [])
        if repeat.at >= account.now - MEMORY_SECONDS:
            assert outcome.status == "duplicate"
        else:
            assert outcome.reason == "too_late" or repeat.type == "tick"


@every_plan
def test_saving_loading_and_forgetting_at_every_point_change_nothing(plan):
    books = Books(catalog())
    for event in history(plan, 1):
        outcome = books.apply(parse_event(encode_event(event)))
        books.accounts = {number: decode_account(encode_account(a)) for number, a in books.accounts.items()}
        if (event.msisdn, event.id) in books.remembered:
            books.remembered[event.msisdn, event.id] = decode_outcome(encode_outcome(outcome))
        horizon = format_time(books.accounts[event.msisdn].now - MEMORY_SECONDS - 2 * HOUR)
        books.remembered = {k: o for k, o in books.remembered.items() if o.msisdn != event.msisdn or o.at > horizon}
    plain = folded(history(plan, 1))
    assert list(map(encode_outcome, books.outcomes)) == list(map(encode_outcome, plain.outcomes))
    assert books.accounts == plain.accounts


@every_plan
def test_ticks_do_not_change_the_ledger_of_events_in_order(plan):
    books = Books(catalog())
    for event in history(plan, 2, in_order=True):
        while (account := books.accounts.get(event.msisdn)) and account.due <= event.at:
            tick = {"id": f"tick-{account.due}", "type": "tick", "msisdn": event.msisdn, "at": format_time(account.due)}
            books.apply(event_from_fields(tick))
        books.apply(event)
    plain = folded(history(plan, 2, in_order=True))
    assert len(books.outcomes) > len(plain.outcomes)
    assert [e for o in books.outcomes for e in o.entries] == [e for o in plain.outcomes for e in o.entries]
    assert show(books.accounts[ME]) == show(plain.accounts[ME])


@every_plan
@pytest.mark.parametrize("language", ["en", "pl"])
def test_explaining_is_the_same_fold_and_can_tell_every_outcome(plan, language):
    books = Books(catalog())
    books.language = language
    for event in history(plan, 3):
        outcome = books.apply(event)
        if outcome is books.outcomes[-1]:
            charged = outcome.charged if language == "en" else outcome.charged.replace(".", ",")
            assert f": {charged} zł." in " ".join(books.explanation[-2:])
    assert books.outcomes == folded(history(plan, 3)).outcomes


@every_plan
def test_the_records_of_a_session_cost_what_one_record_would(plan):
    random = Random(plan)
    for _ in range(25):
        service = random.choice(["call", "data"])
        fields = usage(random, service) | {"partner_charge": "0"}
        records = [
            {"seconds": random.choice([1, 7, 20, 45, 1000])}
            if service == "call"
            else {"up": random.randrange(200_000), "down": random.randrange(random.choice([3000, 300_000]))}
            for _ in range(random.randrange(2, 7))
        ]
        whole = {name: sum(record[name] for record in records) for name in records[0]}
        surcharge, results = random.random() < 0.3, []
        for sent in ([whole], records, [*records, whole | {"total": True}], [whole | {"total": True}, *records]):
            phone = Phone(plan, amount="20")
            phone.send("topup", amount="9000")
            phone.send("order", product="swojaki", peer=PEERS[0])
            phone.send("fair_use", surcharge=surcharge)
            charged = sum(grosze(phone.send(service, session="s", **fields, **record).charged) for record in sent)
            results.append((charged, holdings(phone.account)))
        assert results == [results[0]] * 4, (fields, records)
