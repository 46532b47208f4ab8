"""An incident as a page of its own."""

import asyncio

from fastapi import HTTPException, Response
from fastapi.responses import HTMLResponse

from topostream.similarity.search import Span
from topostream.store import incidents, overview, streams
from topostream.store.points import Selection
from topostream_dashboard.incident_report import POLICY, IncidentReport
from topostream_service.dependencies import TheService
from topostream_service.routes.common import Name, stream_router
from topostream_service.routes.downloads import attachment
from topostream_service.routes.incidents import Id
from topostream_service.routes.similar import search

router = stream_router("incidents")
_BUCKETS = 600
# As when the dashboard opens an incident: enough of what came before to show what is normal.
_LEAST_BEFORE = 240
_MATCHES = 5
_FURTHEST_MATCH = 0.5
_PAGE = {"content": {"text/html": {"schema": {"type": "string"}}}}


@router.get("/{name}/incidents/{id}/report", response_class=Response, responses={200: _PAGE})
async def get_incident_report(name: Name, id: Id, service: TheService) -> Response:
    """One HTML file, with no script, of the incident's facts, its charts and its repeats."""
    connection = service.connection
    record = await streams.get(connection, name)
    incident = await incidents.get(connection, name, id)
    if not incident:
        raise HTTPException(404, f"{name} has no incident {id}")
    span = Span(max(id, record.count("first", 1)), incident.end_seq or record.count("processed"))
    found = None
    alike = None
    if span.length > 0:
        before = max(_LEAST_BEFORE, 2 * span.length)
        around = Selection(max(0, span.first - before), span.last + before // 3)
        found = await overview.read(connection, name, around, _BUCKETS)
        matches = (await search(service, record, span, _MATCHES)).matches
        alike = [match for match in matches if match.distance <= _FURTHEST_MATCH]
    lows, highs = (found.lows, found.highs) if found else (None, None)
    report = IncidentReport(name, record.settings, incident, lows, highs, alike)
    headers = attachment(f"{name}-incident-{id}.html") | {"Content-Security-Policy": POLICY}
    return HTMLResponse(await asyncio.to_thread(report.html), headers=headers)
