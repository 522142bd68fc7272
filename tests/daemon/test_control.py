import asyncio
import time

import msgspec
import zmq
import zmq.asyncio

from swathd.client import Control
from swathd.daemon import control
from tests.support import free_port

FLOOD = 300


def test_a_flood_of_requests_is_refused_and_read_slowly_while_others_are_served(monkeypatch):
    for name, value in {"MAX_REQUESTS_HZ": 0.001, "MAX_REQUESTS_AT_ONCE": 10, "MAX_READ_HZ": 500}.items():
        monkeypatch.setattr(control, name, value)
    endpoint = f"tcp://127.0.0.1:{free_port()}"

    async def ping(_):
        return {}

    async def flood(context):
        serving = asyncio.create_task(server.run({"ping": ping}))
        began_s, answers = time.monotonic(), []
        with context.socket(zmq.DEALER) as flooder:
            flooder.connect(endpoint)
            for _ in range(FLOOD):
                await flooder.send(msgspec.msgpack.encode({"cmd": "ping"}))
                answers.append(msgspec.msgpack.decode(await flooder.recv()))
            assert time.monotonic() - began_s > (FLOOD - 12) / 500  # a busy machine only makes it longer
            assert await asyncio.to_thread(Control(endpoint).request, "ping") == {"ok": True}
        serving.cancel()
        return answers

    context = zmq.asyncio.Context()
    try:
        server = control.ControlServer(context, endpoint)
        answers = asyncio.run(flood(context))
    finally:
        context.destroy(linger=0)
    assert all(answer["ok"] for answer in answers[:10])
    assert all("slow down" in answer["error"] for answer in answers[10:])
