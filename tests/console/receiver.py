"""Somebody's webhook endpoints, on loopback. Each path has a manner of its own."""

import asyncio
import json
from collections import defaultdict
from typing import NamedTuple

from aiohttp import web
from aiohttp.test_utils import RawTestServer

from tests.support import until_async


class Post(NamedTuple):
    headers: dict
    body: bytes

    @property
    def alert(self):
        return json.loads(self.body)


class Receiver:
    def __init__(self):
        self.posts = defaultdict(list)
        self.statuses = defaultdict(list)  # what a path answers next; then 200
        self.wake = asyncio.Event()  # /hanging answers once this is set
        self._server = RawTestServer(self._answer, host="127.0.0.1")

    async def __aenter__(self):
        await self._server.start_server()
        self.address = f"127.0.0.1:{self._server.port}"
        self.url = f"http://{self.address}"
        return self

    async def __aexit__(self, *_):
        self.wake.set()
        await self._server.close()

    async def _answer(self, request):
        self.posts[request.path].append(Post(dict(request.headers), await request.read()))
        if request.path == "/hanging":
            await self.wake.wait()
        statuses = self.statuses[request.path]
        return web.Response(status=statuses.pop(0) if statuses else 200, headers={"Location": "/elsewhere"})

    async def got(self, count, path="/hook"):
        await until_async(lambda: len(self.posts[path]) >= count)
        return self.posts[path]
