"""Folders with a history, and ways to tamper with them."""

import json
import sqlite3
from contextlib import closing

import cramjam
import msgspec

from tests.support.cli import grosz, grosz_json


def ingest(data, events, status=0):
    lines = "".join((each if isinstance(each, str) else json.dumps(each)) + "\n" for each in events)
    return grosz_json("ingest", "-", "--data", data, stdin=lines, status=status)[0]


def call_price(folder, price, price_list="karta-2025"):
    """An operator's folder that sets the price of a minute in Poland."""
    folder.mkdir()
    row = f'service = "call"\nto = "poland"\nprice = "{price}"\nper = "minute"\nstep = "1 s"\nclause = "2.2"\n'
    (folder / "calls.toml").write_text(f'list = "{price_list}"\n[[price]]\n{row}')
    return folder


def publish(data, folder):
    grosz("catalog", "publish", "--catalog", folder, "--data", data)


def audit(data, *arguments, status=0):
    (report,) = grosz_json("audit", "--data", data, *arguments, status=status)
    return report


def found(report):
    return {(each["source"], each["msisdn"], each["event"], each["field"]) for each in report["differences"]}


def alter(data, sql):
    with closing(sqlite3.connect(data / "grosz.db")) as db, db:
        db.execute(sql)
        assert db.total_changes or not sql.startswith(("UPDATE", "DELETE", "INSERT")), "it altered nothing"


def alter_log(data, column, change):
    """`change` edits each commit's `records` or `output` in place."""
    with closing(sqlite3.connect(data / "log.db")) as db, db:
        for key, packed in db.execute(f"SELECT next_offset, {column} FROM commits").fetchall():
            value = msgspec.msgpack.decode(cramjam.zstd.decompress(packed))
            change(value)
            packed = bytes(cramjam.zstd.compress(msgspec.msgpack.encode(value)))
            db.execute(f"UPDATE commits SET {column} = ? WHERE next_offset = ?", (packed, key))


def dump(data):
    """Every row of the projection that comes from the log."""
    with closing(sqlite3.connect(data / "grosz.db")) as db:
        names = [name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        return {name: sorted(db.execute(f"SELECT * FROM {name}"), key=repr) for name in names if name[0] != "_"}
