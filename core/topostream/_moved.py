"""Keeps modules importable under the names that earlier releases gave them."""

import importlib
import sys
from collections.abc import Sequence
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_LIBRARY = {
    "aligner": "preprocessing.aligner",
    "atlas": "model.map_set",
    "borrowed": "kernels.buffers",
    "clock": "preprocessing.clock",
    "faults.casebook": "faults.library",
    "faults.sketch": "faults.summary",
    "jit": "kernels.jit",
    "lanes": "kernels.simd",
    "learner": "model.pipeline",
    "maps.constrained": "maps.cmds.solver",
    "maps.cycle_report": "maps.cmds.cycle_report",
    "maps.cycle_store": "maps.cmds.cycle_store",
    "maps.frame": "maps.base.layout_anchor",
    "maps.gas": "maps.oving.neural_gas",
    "maps.geometry": "maps.shared.linalg",
    "maps.landmarks": "maps.cmds.nystroem",
    "maps.memory": "maps.base.training_set",
    "maps.nearest": "maps.oving.nearest_nodes",
    "maps.nominal": "maps.cmds.nominal_cycle",
    "maps.projection": "maps.base.projection",
    "maps.reservoir": "maps.shared.reservoir",
    "maps.residual.archive": "maps.residual.training_windows",
    "maps.residual.channels": "maps.residual.channel_map",
    "maps.residual.chart": "maps.residual.layout",
    "maps.residual.compound": "maps.residual.noise_mixture",
    "maps.residual.cutter": "maps.residual.windowing",
    "maps.residual.divergences": "maps.probabilistic.divergences",
    "maps.residual.log": "maps.residual.window_log",
    "maps.residual.methods": "maps.probabilistic.methods",
    "maps.residual.network": "maps.probabilistic.network",
    "maps.residual.numerics": "maps.shared.nan_statistics",
    "maps.residual.sketches": "maps.residual.distributions",
    "maps.residual.stream": "maps.residual.map",
    "maps.residual.subject": "maps.residual.base",
    "maps.residual.surface": "maps.probabilistic.surface",
    "maps.residual.targets": "maps.probabilistic.objectives",
    "maps.residual.traits": "maps.residual.features",
    "maps.residual.windows": "maps.residual.window_map",
    "maps.saved": "persistence.saved",
    "maps.scaling": "preprocessing.scaling",
    "maps.steps": "maps.base.sample_loop",
    "maps.stress": "maps.shared.stress",
    "maps.track": "maps.base.placements",
    "monitor": "model.monitor",
    "nulls": "arrays",
    "periodicity": "preprocessing.period_finder",
    "points": "schema.points",
    "recent": "model.recent_samples",
    "rhythm": "preprocessing.periodogram",
    "roster": "model.channels",
    "sheet": "kernels.point_buffer",
    "state": "persistence.codec",
    "status": "model.status",
    "store.history": "store.points",
    "waiting": "store.timeouts",
}
_SERVICE = {
    "access": "api.auth",
    "app": "runtime.app",
    "child": "runtime.child",
    "children": "runtime.child_process",
    "demo": "cli.demo",
    "describe": "api.stream_status",
    "errors": "api.errors",
    "feeds": "sockets.subscriptions",
    "guard": "api.origin_guard",
    "intake": "api.intake",
    "listener": "runtime.listener",
    "map_schedule": "sockets.map_schedule",
    "metrics": "api.metrics",
    "processes": "runtime.main_loops",
    "sender": "sockets.sender",
    "service": "dependencies",
    "startup": "runtime.startup",
    "supervisor": "runtime.supervisor",
    "viewer": "sockets.viewer",
}
# Under an old module's name, these also answer to their old names.
RENAMED = {
    "topostream.atlas": {"Atlas": "MapSet"},
    "topostream.borrowed": {"columns": "field_view"},
    "topostream.faults.casebook": {"Casebook": "FaultLibrary"},
    "topostream.faults.sketch": {"Sketch": "IncidentSummary"},
    "topostream.lanes": {"Lanes": "SimdVector"},
    "topostream.learner": {"Learner": "Pipeline"},
    "topostream.maps.frame": {"Frame": "LayoutAnchor", "framed": "anchored"},
    "topostream.maps.memory": {"Memory": "TrainingSet"},
    "topostream.maps.residual.archive": {"Archive": "TrainingWindows"},
    "topostream.maps.residual.channels": {"Channels": "ChannelMap"},
    "topostream.maps.residual.chart": {"Chart": "Layout"},
    "topostream.maps.residual.compound": {"Compound": "NoiseMixture"},
    "topostream.maps.residual.cutter": {"Cutter": "WindowBuffer"},
    "topostream.maps.residual.log": {"Log": "WindowLog"},
    "topostream.maps.residual.sketches": {"Sketches": "Distributions"},
    "topostream.maps.residual.subject": {"Subject": "DistributionMap"},
    "topostream.maps.residual.windows": {"Windows": "WindowMap"},
    "topostream.maps.steps": {"Run": "LoopInputs", "Kept": "MapArrays"},
    "topostream.maps.track": {"Track": "RecentPlacements"},
    "topostream.recent": {"Recent": "RecentSamples"},
    "topostream.rhythm": {"Rhythm": "PeriodEstimate", "find_rhythm": "estimate_period"},
    "topostream.roster": {"Roster": "ActiveChannels"},
    "topostream.sheet": {"Sheet": "PointBuffer"},
}
_WORKERS = {
    "janitor": "expiry",
    "pulse": "activity",
}
MOVED = {
    f"{package}.{old}": f"{package}.{new}"
    for package, table in (
        ("topostream", _LIBRARY),
        ("topostream_service", _SERVICE),
        ("topostream_workers", _WORKERS),
    )
    for old, new in table.items()
}


class MovedModules(MetaPathFinder, Loader):
    """Answers an import of an old name with the module at the new one."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        moved = importlib.import_module(MOVED[module.__name__])
        for old, new in RENAMED.get(module.__name__, {}).items():
            setattr(moved, old, getattr(moved, new))
        sys.modules[module.__name__] = moved


def install() -> None:
    """Let old names be imported. A module that really has such a name is found first."""
    if not any(isinstance(finder, MovedModules) for finder in sys.meta_path):
        sys.meta_path.append(MovedModules())
