"""The `topostream` command. Commands import what they need when run, so `--help` is quick."""

import gc
import os
from importlib.metadata import version
from typing import Annotated

import typer

from topostream_service.cli import alerts, analyze, doctor, mqtt, opcua, replay, serve

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(serve.serve)
app.command("demo", help="Serve, and feed in a simulated plant with faults to come.")(serve.serve)
app.command()(serve.worker)
app.command()(doctor.doctor)
app.command("test-alert")(alerts.send_tests)
app.command()(analyze.analyze)
app.command()(replay.replay)
app.command()(mqtt.mqtt)
app.command()(opcua.opcua)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"topostream {version('topostream')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Live maps, outlier scores and alarms that name the sensor."""


def main() -> None:
    # The matrices are small: more BLAS threads only spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # or collections take a quarter of the time spent on imports
    app(prog_name="topostream")
