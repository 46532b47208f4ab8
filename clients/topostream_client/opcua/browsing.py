"""Finds the variables below a node, and names their channels."""

import hashlib
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any, TypeVar

from asyncua import Client, ua

from topostream.schema.limits import Limits
from topostream_client.opcua import values
from topostream_client.opcua.session import SetupError

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_NODES = 20_000
_LONGEST_ARRAY = 64
_AT_ONCE = 100
_LONGEST_NAME = Limits().name_length
# These lead to where events come from, and not to parts.
_NOT_PARTS = (ua.NodeId(ua.ObjectIds.HasEventSource), ua.NodeId(ua.ObjectIds.HasNotifier))
_PROPERTY = ua.NodeId(ua.ObjectIds.HasProperty)
_DIAGNOSTICS = ua.NodeId(ua.ObjectIds.Server)
# The built-in types from String to DataValue.
_NOT_NUMBERS = frozenset(ua.NodeId(number) for number in range(12, 24))
_UNREADABLE = (ua.StatusCodes.BadNotReadable, ua.StatusCodes.BadUserAccessDenied)


@dataclass(frozen=True)
class Variable:
    """A variable that gives readings. `length` is that of an array, and otherwise None."""

    node: ua.NodeId
    name: str
    unit: str | None = None
    length: int | None = None

    @property
    def channels(self) -> list[str]:
        if self.length is None:
            return [self.name]
        return [f"{self.name}.{place}" for place in range(1, self.length + 1)]

    def readings(self, data: ua.DataValue) -> dict[str, float | None]:
        value = values.content(data)
        items = [value] if self.length is None else value if isinstance(value, list) else []
        numbers = dict(zip(self.channels, map(values.number, items), strict=False))
        return dict.fromkeys(self.channels) | numbers


@dataclass
class Found:
    """The variables below a node, and why each of the others was left out, by name."""

    variables: list[Variable] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)


@dataclass
class _Node:
    id: ua.NodeId
    path: tuple[str, ...]
    is_variable: bool
    has_parts: bool = False
    unit_at: ua.NodeId | None = None


async def in_batches(
    call: Callable[[Sequence[Item]], Awaitable[list[Result]]], items: Sequence[Item]
) -> list[Result]:
    """`call` on a few items at a time, and on fewer if the server says that they are too many."""
    results: list[Result] = []
    size = _AT_ONCE
    while len(results) < len(items):
        batch = items[len(results) : len(results) + size]
        try:
            answers = await call(batch)
        except ua.UaStatusCodeError as error:
            if error.code != ua.StatusCodes.BadTooManyOperations or len(batch) == 1:
                raise
            size = len(batch) // 2
            continue
        if len(answers) != len(batch):
            raise ua.UaError(f"the server gave {len(answers)} answers to {len(batch)} requests")
        results += answers
    return results


def parse_node(text: str) -> ua.NodeId:
    try:
        return ua.NodeId.from_string(text)
    except (ua.UaError, ValueError):
        raise SetupError(
            f"expected a node such as ns=2;s=Line1 or nsu=urn:plant;i=7, got {text[:80]!r}"
        ) from None


async def find(client: Client, node: str, ignore: Sequence[str] = ()) -> Found:
    """What is below `node`, less the names that match `ignore`, and all that is below those."""
    root = await _root(client, node)
    nodes = [each for each in await _walk(client, root, ignore) if each.is_variable]
    ids = [each.id for each in nodes]
    present = await _read(client, ids, ua.AttributeIds.Value)
    types = await _read(client, ids, ua.AttributeIds.DataType)
    unit_ids = [each.unit_at for each in nodes if each.unit_at]
    units = dict(zip(unit_ids, await _read(client, unit_ids, ua.AttributeIds.Value), strict=True))
    found = Found()
    taken: set[str] = set()
    for each, data, type_ in zip(nodes, present, types, strict=True):
        name = _free_name(".".join(each.path) or await _browse_name(client, each.id), taken)
        value = data.Value.Value if data.Value else None
        if each.has_parts and not isinstance(value, int | float):
            # A structure or an array, whose parts are read instead.
            continue
        if reason := _unfit(data, value, values.content(type_)):
            found.left_out[name] = reason
            continue
        unit = values.unit(units[each.unit_at]) if each.unit_at else None
        variable = Variable(each.id, name, unit, len(value) if isinstance(value, list) else None)
        taken.update([name, *variable.channels])
        found.variables.append(variable)
    return found


def _unfit(data: ua.DataValue, value: Any, type_: ua.NodeId | None) -> str | None:
    if data.StatusCode and data.StatusCode.value in _UNREADABLE:
        return "not readable"
    items = value if isinstance(value, list) else [value]
    if not 0 < len(items) <= _LONGEST_ARRAY:
        return f"arrays that are empty or longer than {_LONGEST_ARRAY}"
    # With no value at present, it may yet give a number.
    if type_ in _NOT_NUMBERS or not all(isinstance(item, int | float | None) for item in items):
        return "not numbers"
    return None


def _free_name(path: str, taken: set[str]) -> str:
    name = "".join(character if character.isprintable() else " " for character in path)
    # With room for the number of a namesake, and of an array's element.
    if len(name) > _LONGEST_NAME - 10:
        digest = hashlib.sha256(name.encode()).hexdigest()[:8]
        name = f"{digest}…{name[20 - _LONGEST_NAME :]}"
    count = 1
    while (free := name if count == 1 else f"{name} ({count})") in taken:
        count += 1
    return free


async def _root(client: Client, text: str) -> _Node:
    node = parse_node(text)
    if uri := getattr(node, "NamespaceUri", None):
        # Unlike its index, a namespace's URI stays the same when the server restarts.
        known = await client.get_namespace_array()
        if uri not in known:
            raise SetupError(f"the server has no namespace {uri!r}; it has {known}")
        node = ua.NodeId(node.Identifier, ua.Int16(known.index(uri)))
    (data,) = await _read(client, [node], ua.AttributeIds.NodeClass)
    if data.StatusCode and not data.StatusCode.is_good():
        raise SetupError(
            f"the server has no node {text} ({data.StatusCode.name}); "
            "--node i=85 --list shows what it has"
        )
    return _Node(node, (), values.content(data) == ua.NodeClass.Variable)


async def _walk(client: Client, root: _Node, ignore: Sequence[str]) -> list[_Node]:
    """Breadth first, so that a node with several paths is read once, under its shortest."""
    nodes = {root.id: root}
    level = [root]
    while level:
        below = []
        references = await in_batches(lambda batch: _references(client, batch), level)
        for parent, found in zip(level, references, strict=True):
            # Namesakes are numbered, so their order must not be the server's whim.
            for reference in sorted(found, key=lambda each: each.NodeId.to_string()):
                child = _child(parent, reference)
                if not child or child.id in nodes:
                    continue
                if not any(fnmatchcase(".".join(child.path), each) for each in ignore):
                    nodes[child.id] = child
                    below.append(child)
            if len(nodes) > _MOST_NODES:
                raise SetupError(
                    f"over {_MOST_NODES:,} nodes are below this one; choose one machine's node, "
                    "or leave some out with --ignore"
                )
        level = below
    return sorted(nodes.values(), key=lambda node: node.path)


def _child(parent: _Node, reference: ua.ReferenceDescription) -> _Node | None:
    """The part that `reference` leads to, if any. It notes on `parent` what it learns of it."""
    target = reference.NodeId
    if getattr(target, "ServerIndex", 0) or reference.ReferenceTypeId in _NOT_PARTS:
        return None
    node = ua.NodeId(target.Identifier, target.NamespaceIndex)
    name = reference.BrowseName.Name or ""
    if name == "EngineeringUnits":
        parent.unit_at = node
        return None
    if reference.ReferenceTypeId == _PROPERTY or node == _DIAGNOSTICS:
        return None
    is_variable = reference.NodeClass == ua.NodeClass.Variable
    parent.has_parts |= is_variable
    return _Node(node, (*parent.path, name), is_variable)


async def _references(
    client: Client, nodes: Sequence[_Node]
) -> list[list[ua.ReferenceDescription]]:
    request = ua.BrowseParameters()
    request.View.Timestamp = ua.get_win_epoch()
    request.NodesToBrowse = [
        ua.BrowseDescription(
            NodeId=node.id,
            BrowseDirection=ua.BrowseDirection.Forward,
            ReferenceTypeId=ua.NodeId(ua.ObjectIds.HierarchicalReferences),
            IncludeSubtypes=True,
            NodeClassMask=ua.NodeClass.Object | ua.NodeClass.Variable,
            ResultMask=ua.BrowseResultMask.All,
        )
        for node in nodes
    ]
    results = await client.uaclient.browse(request)
    found = [await _to_the_end(client, result) for result in results]
    for place, result in enumerate(results):
        # A server keeps only so many long lists open at once. By now it has none.
        if result.StatusCode.value == ua.StatusCodes.BadNoContinuationPoints:
            if len(nodes) == 1:
                result.StatusCode.check()
            (found[place],) = await _references(client, [nodes[place]])
    return found


async def _to_the_end(client: Client, result: ua.BrowseResult) -> list[ua.ReferenceDescription]:
    references = list(result.References or [])
    while result.ContinuationPoint and len(references) <= _MOST_NODES:
        request = ua.BrowseNextParameters(False, [result.ContinuationPoint])
        (result,) = await client.uaclient.browse_next(request)
        result.StatusCode.check()
        references += result.References or []
    return references


async def _read(
    client: Client, nodes: Sequence[ua.NodeId], attribute: ua.AttributeIds
) -> list[ua.DataValue]:
    return await in_batches(
        lambda batch: client.uaclient.read_attributes(list(batch), attribute), nodes
    )


async def _browse_name(client: Client, node: ua.NodeId) -> str:
    return str((await client.get_node(node).read_browse_name()).Name)
