"""Engine 1 stored a voucher's digits and fields that did not count. No command, route or page shows them."""

import base64
import sqlite3
from contextlib import closing

import pytest

from tests.support.auditing import ingest
from tests.support.cli import grosz, grosz_json
from tests.support.serving import Server
from tests.support.traffic import ANNA, event, opened

DIGITS = "90817263544536"
MASKS = "x" * len(DIGITS)
AS_ENGINE_1 = f"""
UPDATE outcome_rows SET json = replace(replace(json, '{MASKS}', '{DIGITS}'), '"engine":"2"', '"engine":"1"');
UPDATE outcome_rows SET json = json_set(json, '$.event.amount', '77.31') WHERE type = 'activate';
UPDATE dead_letters SET input = replace(input, '{MASKS}', '{DIGITS}'), cause = replace(cause, '{MASKS}', '{DIGITS}');
"""


@pytest.fixture(scope="module")
def old(tmp_path_factory):
    data = tmp_path_factory.mktemp("old") / "data"
    voucher = event("ussd", "v", code=f"*123*{DIGITS}#")
    ingest(data, [*opened(), voucher, voucher, event("call", "c", peer=voucher["code"], seconds=1)], status=1)
    with closing(sqlite3.connect(data / "grosz.db")) as db, db:
        db.executescript(AS_ENGINE_1)
        db.execute("UPDATE dead_letters SET input_base64 = ?", [base64.b64encode(f"*123*{DIGITS}#".encode()).decode()])
        assert db.execute("SELECT count(*) FROM outcome_rows WHERE instr(json, ?)", [DIGITS]).fetchone() == (2,)
    return data


@pytest.mark.parametrize(
    "command",
    [
        ("history", ANNA),
        ("history", ANNA, "--json"),
        ("explain", ANNA, "v", "--json"),
        ("statement", ANNA, "--month", "2025-05"),
        ("dead-letters",),
        ("dead-letters", "--json"),
    ],
)
def test_no_command_prints_the_digits(old, command):
    printed = grosz(*command, "--data", old).output
    assert MASKS in printed and DIGITS not in printed


def test_nor_do_a_dead_letters_exact_bytes_hold_them(old):
    (letter,) = grosz_json("dead-letters", "--data", old)
    assert base64.b64decode(letter["input_base64"]).decode() == f"*123*{MASKS}#"


def test_no_route_or_page_shows_the_digits_or_the_amount(old):
    with Server("serve", "--data", old) as server:
        for path in (
            f"/v1/accounts/{ANNA}/history",
            f"/v1/accounts/{ANNA}/explanation?id=v",
            f"/subscribers/{ANNA}",
            f"/subscribers/{ANNA}/explanation?id=v",
            f"/subscribers/{ANNA}/statement?month=2025-05",
            "/dead-letters",
        ):
            shown = server.http.get(path).text
            assert MASKS in shown and DIGITS not in shown, path
        assert "77.31" not in server.http.get(f"/subscribers/{ANNA}").text
        assert "'verbose'" in server.read("/health", verbose=1)["x-warnings"][0]
