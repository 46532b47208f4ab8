"""Everything that other programs may be written against, a line each.

`python -m tests.surface > tests/surface.txt` pins it, before a release.
"""

import inspect

import typer
from pydantic import BaseModel

import topostream
import topostream_client
from topostream import maps, quality
from topostream.schema import channel_info, incidents, responses, settings, views
from topostream.schema import maps as map_options
from topostream.schema.points import Columns
from topostream_service import cli
from topostream_service.config import ApiConfig
from topostream_service.runtime.app import create_app


def _routes():
    app = create_app(ApiConfig(redis_url="unix:///unused"))
    for path, methods in app.openapi()["paths"].items():
        for method, operation in methods.items():
            yield f"route {method.upper()} {path}"
            for parameter in operation.get("parameters", ()):
                if parameter["in"] == "query":
                    yield f"route {method.upper()} {path} ?{parameter['name']}"


def _fields():
    for module in (channel_info, incidents, map_options, responses, settings, views):
        for name, model in _defined_in(module):
            if inspect.isclass(model) and issubclass(model, BaseModel):
                own = inspect.get_annotations(model)
                yield from (f"field {name}.{f}" for f in model.model_fields if f in own)
    yield from (f"field Points.{field}" for field in Columns((), ("MAP",), ()).fields)


def _flags():
    for name, command in typer.main.get_command(cli.app).commands.items():
        for parameter in command.params:
            yield f"flag {name} {parameter.opts[0]} {parameter.envvar or ''}".strip()


def _library():
    for module in (topostream, maps, topostream_client):
        for name in module.__all__:
            yield from _callables(f"{module.__name__}.{name}", getattr(module, name))
    for name, thing in _defined_in(quality):
        yield from _callables(f"{quality.__name__}.{name}", thing)


def _defined_in(module):
    public = ((name, thing) for name, thing in vars(module).items() if not name.startswith("_"))
    return [pair for pair in public if getattr(pair[1], "__module__", None) == module.__name__]


def _callables(name, thing):
    """Each argument with its position, so that adding one at the end breaks nothing."""
    yield f"name {name}"
    if inspect.isclass(thing):
        for member, value in inspect.getmembers(thing):
            ours = isinstance(value, property) or "topostream" in str(
                getattr(value, "__module__", "")
            )
            if ours and (member == "__init__" or not member.startswith("_")):
                yield from _callables(f"{name}.{member}", value)
    elif inspect.isroutine(thing):
        arguments = [
            each for each in inspect.signature(thing).parameters.values() if each.name != "self"
        ]
        for position, argument in enumerate(arguments):
            if argument.kind == argument.POSITIONAL_OR_KEYWORD:
                yield f"argument {name} {position} {argument.name}"
            elif argument.kind == argument.KEYWORD_ONLY:
                yield f"argument {name} * {argument.name}"


def surface():
    return [*_routes(), *_fields(), *_flags(), *_library()]


if __name__ == "__main__":
    print(*surface(), sep="\n")
