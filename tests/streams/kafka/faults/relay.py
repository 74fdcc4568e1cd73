"""The network between one worker and the brokers: a TCP relay on loopback, which can be cut."""

import asyncio
import contextlib
import functools
import socket
import struct
import threading

from streams.kafka.connection import new_event_loop

_HOST = "127.0.0.1"
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)


class Relay:
    """It listens on one port for each broker. The launcher's `through_relay` sends a worker's connections there."""

    def __init__(self, broker_ports):
        self._requests_pass = asyncio.Event()
        self._answers_pass = asyncio.Event()
        self._is_resetting = False
        self._ends = set()
        self._servers = []
        self._loop = new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.ports = {port: self._do(self._listen(port)) for port in broker_ports}
        """Its own, by the broker's."""
        self.mend()

    def silence(self, requests_too):
        """Nothing comes from the brokers, not even the end of a connection. Requests may still reach them."""
        self._do(self._set(requests_pass=not requests_too, answers_pass=False))

    def reset(self):
        """Reset every connection, and each new one until `mend`."""
        self._do(self._set(is_resetting=True))

    def mend(self):
        """What a silence has held up arrives late, as TCP would send it again. After a `reset` it is gone."""
        self._do(self._set())

    def close(self):
        self._do(self._close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def _do(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    async def _listen(self, broker_port):
        self._servers.append(await asyncio.start_server(functools.partial(self._serve, broker_port), _HOST, 0))
        return self._servers[-1].sockets[0].getsockname()[1]

    async def _set(self, requests_pass=True, answers_pass=True, is_resetting=False):
        self._is_resetting = is_resetting
        if is_resetting:
            for end in self._ends:
                _reset(end)
        for gate, is_open in ((self._requests_pass, requests_pass), (self._answers_pass, answers_pass)):
            if is_open:
                gate.set()
            else:
                gate.clear()

    async def _close(self):
        for server in self._servers:
            server.close()
        await self._set(is_resetting=True)
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})

    async def _serve(self, broker_port, from_worker, to_worker):
        with contextlib.suppress(OSError), contextlib.ExitStack() as ends:
            ends.enter_context(self._holding(to_worker))
            await self._requests_pass.wait()
            from_broker, to_broker = await asyncio.open_connection(_HOST, broker_port)
            ends.enter_context(self._holding(to_broker))
            await asyncio.gather(
                _carry(from_worker, to_broker, self._requests_pass),
                _carry(from_broker, to_worker, self._answers_pass),
            )

    @contextlib.contextmanager
    def _holding(self, end):
        self._ends.add(end)
        try:
            if self._is_resetting:
                _reset(end)
                raise ConnectionResetError
            yield
        finally:
            self._ends.remove(end)
            end.close()


async def _carry(source, target, gate):
    """One direction of a connection. Its end waits for the gate, as its bytes do."""
    with contextlib.suppress(OSError):
        while data := await source.read(256 * 1024):
            await gate.wait()
            if target.is_closing():
                break
            target.write(data)
            await target.drain()
    await gate.wait()
    target.close()


def _reset(end):
    if not end.is_closing():
        end.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
    end.transport.abort()
