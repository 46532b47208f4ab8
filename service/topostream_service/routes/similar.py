"""When did this happen before?"""

import asyncio
from typing import Annotated

from fastapi import HTTPException, Query, Response

from topostream.schema.similar import Matches
from topostream.similarity.search import Span
from topostream.store import similar, streams
from topostream.store.points import LAST_SEQ
from topostream.store.streams import Record
from topostream_service.api.errors import Json
from topostream_service.dependencies import Service, TheService
from topostream_service.routes.common import Name, Selected, stream_router

router = stream_router("points")
MAX_MATCHES = 100
# A search holds tens of megabytes, so any more wait their turn.
_searching = asyncio.Semaphore(2)


@router.get("/{name}/similar", response_model=Matches)
async def get_similar(
    name: Name,
    service: TheService,
    selection: Selected,
    limit: Annotated[int, Query(ge=1, le=MAX_MATCHES)] = 10,
    channel: Annotated[list[str] | None, Query(description="Compare only these.")] = None,
) -> Response:
    """The stretches of all stored history that are most like the one from `from` to `to`."""
    record = await streams.get(service.connection, name)
    by_time = selection.start is not None and selection.end is not None
    if not by_time and selection.until == LAST_SEQ:
        raise HTTPException(422, "give the stretch as from and to, or as after and until")
    start, end = selection.times
    if start > end:
        raise HTTPException(422, "from is later than to")
    if unknown := [each for each in channel or () if each not in record.columns]:
        raise HTTPException(422, f"channel: the stream has no channel {unknown[0][:60]!r}")
    query = await similar.stretch_of(service.connection, name, selection)
    if not query:
        raise HTTPException(422, f"{name} has no stored sample in that stretch")
    return Json((await search(service, record, query, limit, channel)).model_dump())


async def search(
    service: Service, record: Record, query: Span, limit: int, channels: list[str] | None = None
) -> Matches:
    """Unless `channels` are named, any but the ignored ones may be compared."""
    watched = [each for each in record.channels if record.settings.info(each).role != "ignore"]
    channels = list(dict.fromkeys(channels or watched or record.channels))
    timed = bool(record.status.get("interval"))
    async with _searching:
        return await similar.find(service.connection, record, query, limit, channels, timed)
