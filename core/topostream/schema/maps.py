"""The maps a stream can have, and the options of each. A map is registered here."""

from typing import ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

Stress = Literal["euclidean", "sammon", "is_left", "is_right", "gi", "t3"]
_STRESS = "How a wrong distance is counted. All but euclidean favour the short distances."


class Options(BaseModel):
    """Settings that refuse unknown fields, so that a misspelling is not silently ignored."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class MapOptions(Options):
    # "module:Class", imported only where the map runs.
    implementation: ClassVar[str]
    # The map's title on the page, and the line under it.
    question: ClassVar[str]
    reading: ClassVar[str]
    # Its x is the phase.
    needs_period: ClassVar[bool] = False
    # Its fits take long enough that a worker runs the stream off its event loop.
    heavy: ClassVar[bool] = False
    # It places windows of samples, so samples that are alike need not be near each other.
    windowed: ClassVar[bool] = False

    standardise: bool = Field(
        True, description="Scale each channel by its own spread. Turn off for like sensors."
    )
    horizon: int = Field(
        30_000, ge=2048, le=10**9, description="About how many samples back the map remembers."
    )


class ReservoirOptions(MapOptions):
    units: int = Field(300, ge=10, le=1000, description="The size of the reservoir.")
    topology: Literal["random", "cycle", "scale_free", "small_world"] = Field(
        "random", description="How the reservoir's units are linked."
    )
    leak: float = Field(
        0.5, ge=0.001, le=1, description="How fast the state follows; lower is a longer memory."
    )
    spectral_radius: float = Field(
        0.6, ge=0, le=1, description="How strongly the state feeds back on itself."
    )
    input_scale: float = Field(
        0.3, ge=0.01, le=10, description="How hard the readings drive it; higher is less linear."
    )


class OvingOptions(MapOptions):
    """Which states the machine has: an online visualisation neural gas."""

    implementation = "topostream.maps.oving.map:Oving"
    question = "Which state is it in?"
    reading = "Each dot is a state it has been in. Near means alike; off the map means new."

    nodes: int = Field(256, ge=4, le=1024, description="How many typical states the map keeps.")
    reach: float = Field(
        0.05,
        ge=0.001,
        le=1,
        description="The share of the map whose distances are kept. Low is local, high is global.",
    )


class EsnOptions(ReservoirOptions):
    """How the machine is moving: an echo-state reservoir with an MDS readout."""

    implementation = "topostream.maps.esn:Esn"
    question = "How is it moving?"
    reading = "A routine draws the same loop each time. A trail that leaves it is a change."

    stress: Stress = Field("sammon", description=_STRESS)
    distances: Literal["reservoir", "data"] = Field(
        "reservoir", description="Whether to keep distances between states or between readings."
    )
    time_weight: float = Field(
        0.0, ge=0, le=0.9, description="How much being far apart in time counts as distance."
    )


class CmdsOptions(MapOptions):
    """How this cycle compares with other cycles: constrained MDS."""

    implementation = "topostream.maps.cmds.map:Cmds"
    question = "Is this cycle like the others?"
    reading = "One curve per cycle. The further from the nominal one, the odder."
    needs_period = True

    kernel: Literal["linear", "rbf", "isomap", "lle", "laplacian"] = Field(
        "linear", description="How the likeness of two samples is measured."
    )
    landmarks: int = Field(
        96, ge=16, le=512, description="How many samples stand for the rest in other kernels."
    )


class IktomOptions(ReservoirOptions):
    """Which region the machine is in, on a fixed grid: an inverse-weighted K-means map."""

    implementation = "topostream.maps.iktom:Iktom"
    question = "Which region is it in?"
    reading = "A fixed grid laid over its states. Near means alike; the grid's scale varies."

    side: int = Field(16, ge=4, le=32, description="The grid has this many prototypes a side.")
    on: Literal["samples", "reservoir"] = Field(
        "samples", description="Whether to map the samples, or a reservoir's states."
    )


class NeuroscaleOptions(MapOptions):
    """How far apart the machine's states are: an RBF network that keeps distances."""

    implementation = "topostream.maps.neuroscale:Neuroscale"
    question = "How far has it moved?"
    reading = "Distance on the map is distance between readings, and the map has no tears."

    centres: int = Field(64, ge=4, le=256, description="How many basis functions it has.")
    stress: Stress = Field("sammon", description=_STRESS)


class ResidualOptions(MapOptions):
    """Whether the noise has changed: windows of what a predictor misses, as distributions."""

    implementation = "topostream.maps.residual.map:Residual"
    question = "Has the noise changed?"
    reading = "Each disc is a window of samples; larger is stranger. Shading is where they belong."
    heavy = True
    windowed = True

    window: int = Field(100, ge=8, le=10_080, description="How many samples make a window.")
    method: Literal["nns", "tns", "plle", "piso", "pwnm"] = Field(
        "nns", description="How the distributions are laid out on the plane."
    )
    by: Literal["window", "channel"] = Field(
        "window", description="Map windows of time, or the channels of an array of like sensors."
    )
    noise: Literal["simple", "compound"] = Field(
        "simple", description="A Gamma distribution or a covariance; or a five-part mixture."
    )
    spectral: float = Field(
        0.0, ge=0, le=1, description="How much the spectrum counts beside the noise."
    )
    patience: int = Field(
        100, ge=0, le=200, description="For how many windows a lasting change is not learned."
    )


class MapSettings(Options):
    """One field per map, named as the map is."""

    oving: OvingOptions = OvingOptions()
    esn: EsnOptions = EsnOptions()
    cmds: CmdsOptions = CmdsOptions()
    iktom: IktomOptions = IktomOptions()
    neuroscale: NeuroscaleOptions = NeuroscaleOptions()
    residual: ResidualOptions = ResidualOptions()

    def options(self, name: str) -> MapOptions:
        options: MapOptions = getattr(self, name)
        return options


MAP_NAMES = tuple(MapSettings.model_fields)
