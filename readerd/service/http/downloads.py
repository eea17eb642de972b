"""`/v1/history.csv`: all stored events that match, for a spreadsheet."""

from collections.abc import AsyncIterator
from functools import partial

from aiohttp import web

from readerd.api.event_csv import CsvTable
from readerd.api.queries import HistoryQuery
from readerd.core.engine import Engine
from readerd.errors import JournalError
from readerd.events import Event
from readerd.log import get_logger
from readerd.service.http.parameters import download_query
from readerd.service.http.responses import refusal
from readerd.worker import Worker

MAX_DOWNLOADS = 2
_HEADERS = {
    "content-type": "text/csv; charset=utf-8",
    "content-disposition": 'attachment; filename="history.csv"',
}


class Downloads:
    """Sends CSV a page at a time. Rows are made in `worker`, off the event loop."""

    def __init__(self, engine: Engine, worker: Worker) -> None:
        self._engine = engine
        self._worker = worker
        self._open = 0

    async def respond(self, request: web.Request) -> web.StreamResponse:
        """Sends the events that are stored by now. Raises UsageError or JournalError."""
        query, notation = download_query(request)
        if self._open >= MAX_DOWNLOADS:
            return refusal(503, f"{MAX_DOWNLOADS} downloads are running", {"retry-after": "5"})
        response = web.StreamResponse(headers=_HEADERS)
        self._open += 1
        try:
            if request.method != "HEAD":
                await self._send(request, response, query, CsvTable(notation))
        except JournalError as error:
            if not (response.prepared and request.transport):
                raise
            # Break the connection, so that the client does not take the file for complete.
            get_logger().warning("a download was cut off", cause=str(error))
            request.transport.abort()
        finally:
            self._open -= 1
        return response

    async def _send(
        self, request: web.Request, out: web.StreamResponse, query: HistoryQuery, table: CsvTable
    ) -> None:
        # The columns depend on all the events. Reading twice needs neither memory nor a file.
        pages = partial(self._pages, query, self._engine.journal.status().last_seq)
        async for events in pages():
            await self._worker.run(partial(list, map(table.row, events)))
        await out.prepare(request)
        # Without the byte-order mark, Excel garbles names that are not ASCII.
        await out.write(f"{table.header()}\r\n".encode("utf-8-sig"))
        async for events in pages():
            await out.write(await self._worker.run(partial(_render, table, events)))

    async def _pages(self, query: HistoryQuery, last_seq: int) -> AsyncIterator[list[Event]]:
        while True:
            page = await self._engine.history(query)
            yield [event for event in page.events if (event.seq or 0) <= last_seq]
            if page.next is None:
                return
            query = query.model_copy(update={"since": page.next})


def _render(table: CsvTable, events: list[Event]) -> bytes:
    return "".join(f"{table.line(table.row(event))}\r\n" for event in events).encode()
