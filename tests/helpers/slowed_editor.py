"""The command `blockloop`, with an editor that is slow to hear and to answer: `slowed_editor.py SECONDS edit ...`.

The delays vary, so answers overtake each other, as they do on a busy machine.
"""

import asyncio
import random
import runpy
import sys

from starlette.requests import Request

from blockloop.editor import server


def slowed(application, delay):
    generator = random.Random(0)

    async def pause():
        await asyncio.sleep(generator.uniform(0, delay))

    async def slow_application(scope, receive, send):
        if not scope["path"].startswith("/api/"):
            return await application(scope, receive, send)
        body = await Request(scope, receive).body()  # A request that has arrived is served, even if its page has gone.

        async def slow_receive():
            await pause()
            return {"type": "http.request", "body": body}

        async def slow_send(message):
            if message["type"] == "http.response.start":
                await pause()
            await send(message)

        await application(scope, slow_receive, slow_send)

    return slow_application


if __name__ == "__main__":
    longest_delay = float(sys.argv.pop(1))
    quick_application = server.application
    server.application = lambda *arguments: slowed(quick_application(*arguments), longest_delay)
    runpy.run_module("blockloop", run_name="__main__")
