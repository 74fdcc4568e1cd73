"""The one address in --broker goes away, and the cluster lives on."""

import asyncio
import contextlib
import socket
import threading
from types import SimpleNamespace

from streams.kafka.known_brokers import KnownBrokers
from tests.support.deployment import wait_until
from tests.support.traffic import call, opened, parsed, plain_fold


@contextlib.contextmanager
def way_in(broker):
    """A loopback address that leads to the broker, as a load balancer does, until the block ends."""
    host, port = broker.split(",")[0].rsplit(":", 1)
    writers = []

    async def pump(reader, writer):
        writers.append(writer)
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while data := await reader.read(65536):
                writer.write(data)

    async def forward(reader, writer):
        from_broker, to_broker = await asyncio.open_connection(host, port)
        await asyncio.gather(pump(reader, to_broker), pump(from_broker, writer))

    async def serve():
        async with await asyncio.start_server(forward, sock=listener):
            await asyncio.to_thread(gone.wait)
            for writer in writers:
                writer.close()

    gone = threading.Event()
    listener = socket.create_server(("127.0.0.1", 0))
    serving = threading.Thread(target=lambda: asyncio.run(serve()))
    serving.start()
    try:
        yield f"127.0.0.1:{listener.getsockname()[1]}"
    finally:
        gone.set()
        serving.join()


def test_services_go_on_and_a_worker_still_takes_partitions_over(grosz, catalog):
    owner = grosz.start("worker").ready()
    with way_in(grosz.broker) as address:
        flags = ("--broker", address, "--broker-timeout", 1, "--replication", 1)
        survivor, projector = (grosz.start(command, *flags) for command in ("worker", "project"))
        survivor.ready()
        projector.ready()
    # Each partition that it gains needs a new producer and new readers.
    assert owner.stop() == 0

    def has_all():
        assert survivor.is_running, survivor.messages
        return survivor.health().get("partitions") == [0, 1, 2, 3]

    wait_until(has_all, "the partitions to move")
    events = [*opened(), call("c")]
    assert [answer.status for answer in grosz.submit(parsed(events))] == ["ok"] * 3
    wait_until(lambda: projector.ready().metric("grosz_projected_outcomes_total") >= 3, "the projection")
    assert grosz.json("accounts") == plain_fold(catalog, events)[1]
    assert survivor.ready().stop() == projector.ready().stop() == 0


def metadata(cluster, *hosts):
    return SimpleNamespace(cluster_id=cluster, brokers=[(node, host, 9092, None) for node, host in enumerate(hosts)])


def test_clients_start_only_from_brokers_that_are_alive_and_of_our_cluster(monkeypatch):
    brokers = KnownBrokers(["a:9092"])
    assert brokers.to_start_from() == ["a:9092"]
    brokers.note_answer("a:9092", metadata("ours", "a", "b", "::1"))
    brokers.note_answer("b:9092", metadata("ours", "b", "::1"))
    assert brokers.to_start_from() == ["b:9092", "[::1]:9092"]
    assert brokers.to_probe() == ["b:9092", "[::1]:9092", "a:9092"]
    assert brokers.is_ours("b:9092", metadata("ours"))
    assert not brokers.is_ours("b:9092", metadata("another"))

    monkeypatch.setattr("streams.kafka.known_brokers._CURRENT_SECONDS", 0)
    assert "a:9092" in brokers.to_start_from()
