"""A real worker whose handlers and timers have bugs."""

import json

from tests.streams.kafka.worker.test_ticks import history, ticks
from tests.support import bugs
from tests.support.auditing import call_price
from tests.support.bugs import STALLING
from tests.support.deployment import Deployment, wait_until
from tests.support.idle import at, idle_account
from tests.support.traffic import ANNA, call, event, opened, parsed, placeless, plain_fold


def test_bugs_cost_their_own_events_until_new_prices_mend_them(broker, topic_prefix, tmp_path, catalog):
    with Deployment(broker, topic_prefix, tmp_path, partitions=1) as grosz:
        grosz.environment |= bugs.in_processes(tmp_path / "bugs", under=catalog.version)
        worker = grosz.start("worker").ready()
        _lose_one_event(grosz, worker, catalog)
        _stall_an_account(grosz, worker, catalog)

        # The stall is in the log, and so a worker with an empty folder knows it too.
        assert worker.stop() == 0 and "Traceback" not in worker.messages
        worker = grosz.start("worker", "--data", tmp_path / "empty").ready()
        wait_until(lambda: worker.health().get("stalled_accounts") == [STALLING], "health to name the account")
        witness = "48601000005"
        grosz.ingest(idle_account(catalog, witness, "expiry"))
        wait_until(lambda: ticks(grosz, witness), "another account to be ticked")
        assert len(grosz.values("dead-letters")) == 3

        grosz.run("catalog", "publish", "--catalog", call_price(tmp_path / "mended", "0.39"))
        wait_until(lambda: ticks(grosz, STALLING), "the account to be ticked under the new prices")
        wait_until(lambda: "stalled" not in worker.health(), "health to forget the account")
        lost_call = grosz.values("dead-letters")[-1]["input"]
        assert grosz.ingest([json.loads(lost_call)])["applied"] == 1

        grosz.settle()
        (report,) = grosz.json("audit")
        assert (report["ok"], report["dead_letters"]) == (True, 3)

        grosz.ingest([call("disk", after=900)], wait=False)
        assert worker.process.wait(120) == 1
        assert len(grosz.values("dead-letters")) == 3


def _lose_one_event(grosz, worker, catalog):
    sound = [*opened(), call("before"), call("after", after=180), event("topup", "t", amount="99.00")]
    unknown = call("c", "48601000404")
    summary = grosz.ingest([*sound[:3], call("boom", after=120), *sound[3:], unknown], status=1)
    assert (summary["applied"], summary["bad"], summary["failed"], summary["conflicts"]) == (4, 1, 1, 1)
    assert summary["reasons"] == {"unknown_account": 1}
    assert list(map(placeless, history(grosz, ANNA))) == plain_fold(catalog, sound)[0]
    wait_until(lambda: worker.metric("grosz_fold_errors_total") == 1, "the metric to count the bug")
    wait_until(lambda: worker.metric("grosz_conflicts_total") == 1, "the metric to count the conflict")
    wait_until(lambda: "ZeroDivisionError in accounts." in worker.messages, "the worker to log the bug")


def _stall_an_account(grosz, worker, catalog):
    # Its last event is live and dated before the timer, so only the worker's own tick meets the bug.
    grosz.ingest(idle_account(catalog, STALLING, "expiry"))
    wait_until(lambda: worker.health().get("stalled_accounts") == [STALLING], "health to name the account")
    assert (worker.health()["status"], worker.metric("grosz_stalled_accounts")) == ("ok", 1)

    emergency = at(0, "help", "call", STALLING, peer="112", seconds=40)
    ordinary = at(0, "chat", "call", STALLING, peer="+48501234567", seconds=40)
    passed, lost = grosz.submit(parsed([emergency, ordinary]))
    assert (passed.status, passed.served) == ("ok", 40)
    assert "OverflowError in accounts.timers" in lost.cause
    grosz.settle()
