"""A long response that holds one snapshot of the database, and always gives it back."""

import threading
from collections.abc import AsyncIterator, Generator

import anyio
from anyio.to_thread import run_sync
from starlette.concurrency import iterate_in_threadpool
from starlette.exceptions import HTTPException
from starlette.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from api.middleware import HEAD, BrokenOff

MAX_EXPORTS = 4

_slots = threading.BoundedSemaphore(MAX_EXPORTS)


class Export(StreamingResponse):
    def __init__(self, chunks: Generator[bytes, None, None], media_type: str) -> None:
        """It takes the first chunk at once, so that an early fault still gets its status."""
        if not _slots.acquire(blocking=False):
            raise HTTPException(503, f"{MAX_EXPORTS} exports are running already")
        try:
            first = next(chunks, b"")
        except BaseException:
            _slots.release()
            raise
        self._chunks = chunks
        super().__init__(self._stream(first), media_type=media_type)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if HEAD in scope:
            self.body_iterator = iterate_in_threadpool(())
        try:
            await super().__call__(scope, receive, send)
        finally:
            with anyio.CancelScope(shield=True):
                await run_sync(self._close)

    async def _stream(self, first: bytes) -> AsyncIterator[bytes]:
        chunk: bytes | None = first
        while chunk is not None:
            yield chunk
            try:
                chunk = await run_sync(next, self._chunks, None)
            except HTTPException:
                raise BrokenOff from None

    def _close(self) -> None:
        try:
            self._chunks.close()
        finally:
            _slots.release()
