"""WebSockets as a user's program would open them."""

import json

from websockets.sync.client import connect

from tests.harness import PATIENCE
from topostream.schema import responses

MODELS = {
    "snapshot": [responses.SnapshotMessage],
    "points": [responses.PointsMessage],
    "map": [responses.MapMessage],
    "incident": [responses.IncidentMessage],
    "status": [responses.StatusMessage],
    "skipped": [responses.SkippedMessage],
    "ack": [responses.Ack, responses.LinesAck],
    "error": [responses.Error, responses.IngestError, responses.LinesError],
}


def open_socket(service, path, **options):
    options = {"max_size": None, "proxy": None, "open_timeout": 60, "ping_interval": None} | options
    return connect(f"{service.ws_url}/v1/streams/{path}", **options)


def receive(socket):
    """The next message, which must be just what one of the schema's models would write."""
    text = socket.recv(PATIENCE)
    message = json.loads(text, parse_constant=not_json)
    (model,) = (each for each in MODELS[message["type"]] if set(each.model_fields) == set(message))
    written = model.model_validate_json(text, strict=True).model_dump(mode="json")
    if "stream" in message:
        # Validation turns the default list of maps into null.
        written["stream"]["settings"]["maps"] = message["stream"]["settings"]["maps"]
    assert written == message
    return message


def not_json(constant):
    raise AssertionError(f"{constant} is not JSON")


def exchange(socket, message):
    socket.send(message if isinstance(message, str | bytes) else json.dumps(message))
    return receive(socket)


def receive_until(socket, wanted):
    """Every message up to and including the first for which `wanted` is true."""
    messages = [receive(socket)]
    while not wanted(messages[-1]):
        messages.append(receive(socket))
    return messages


def reaches(seq):
    return lambda message: message["type"] == "points" and message["points"][-1]["seq"] >= seq


def points_in(messages):
    return [point for each in messages if each["type"] == "points" for point in each["points"]]
