"""What every estimator provides. No other code asks which one it has."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Self

from c_kernels import Model, Outcome
from edge_models.base.errors import BundleError, InputError
from edge_models.base.frozen import Frozen
from edge_models.base.progress import Progress
from edge_models.cells.labelled import DISCHARGE
from edge_models.cells.samples import Samples
from edge_models.compiler import CompiledNetwork
from edge_models.fitting.job import Product
from edge_models.logs.log import Log
from edge_models.references.agreement import FloatCheck
from edge_models.references.estimates import FloatEstimate, Prediction
from edge_models.references.networks import Files

Scores = dict[str, float]


class Recipe(Frozen):
    """Each estimator's subclass adds its own tables."""

    estimator: str
    name: str = "custom"  # shown in reports
    description: str = ""  # shown by `edgesoh recipes`
    runs_on: Literal["board", "host"] = "board"  # a host recipe runs in float, and has no image


class TrainingCell(Frozen):
    cell: str
    sha256: str
    cycles: int


@dataclass(frozen=True)
class Examples:
    """What an estimator has read from its training logs. Its subclass adds its own tables."""

    logs: Sequence[Log]  # on which the int8 model is held to the float one
    cells: tuple[TrainingCell, ...]


class Traits(NamedTuple):
    """What commands and reports need to know of an estimator."""

    reads: str  # for people
    rated_mah: int
    gap_ms: int  # samples must be closer together than this
    reads_temperature: bool
    reads_age: bool = False  # counted from the start of a log
    end_of_life_pct: float = 0  # 0 without a forecast
    mask_direction: int = DISCHARGE  # which labels it is held to
    continuous: bool = False  # it estimates as time passes, and each estimate stands until the next
    facts: Sequence[tuple[str, str]] = ()  # more lines for `inspect`
    stage_scratch_bytes: Mapping[str, int] = {}  # but for the networks'
    stage_names: Mapping[str, str] = {}  # for people, where the library's do not fit


class Estimator(Frozen):
    """An instance is all that was learned but the networks, and is stored in the manifest.

    A subclass has a field `kind`, a Literal that tags it there and is its recipe's `estimator`.
    """

    recipe_type: ClassVar[type[Recipe]]

    # Training calls these in order. Each step gets what the subclass's own earlier steps gave.

    @classmethod
    @abstractmethod
    def read(cls, recipe: Any, logs: Iterable[Log], seed: int) -> Examples:
        """Finds the labels. Raises LogError if the logs cannot teach it."""

    @classmethod
    @abstractmethod
    def fit(cls, examples: Any, progress: Progress) -> Product:
        """Its files go into the bundle, and any int8 networks among them into the image."""

    @classmethod
    @abstractmethod
    def calibrate(cls, examples: Any, product: Product) -> Iterator[tuple[Self, Scores]]:
        """Best first. The next is tried only if this one's integers stray too far from float."""

    @abstractmethod
    def sections(self, networks: Mapping[str, CompiledNetwork]) -> dict[str, bytes]:
        """Its settings in the image, by tag. The networks' programs are added to them.

        A bundle opens only if its image has these very bytes. Raises ModelError.
        """

    @abstractmethod
    def tolerance_pp(self, networks: Mapping[str, CompiledNetwork]) -> float:
        """How far an `ok` SOH may lie from float. It follows from the quantization steps and never
        from a run of the C library, or a fault there would widen it."""

    def importance(self, files: Files, examples: Any) -> dict[str, float]:
        """By input, how far it moves the estimate, in points. The largest comes first."""
        return {}

    def with_initial_soh(self, soh_pct: float, margin_pp: float) -> Self:
        """A copy whose cells start from this SOH."""
        raise InputError(
            "--initial-soh is for a gauge, and this model measures each cycle afresh. Leave it "
            "out, or train the recipe `gauge`."
        )

    def with_voltages(self, empty_v: float | None, full_v: float | None) -> Self:
        """A copy that ends a discharge and a charge there. None keeps what it has."""
        raise InputError(
            "--empty-v and --full-v are for a gauge's reading of charge, and this model gives "
            "none. Leave them out, or train the recipe `gauge`."
        )

    # Opening a bundle, of which no field is trusted.

    @abstractmethod
    def defect(self, files: Files, has_image: bool) -> str | None:
        """Why its own fields and these files cannot run, if so: "it lacks ...", for example."""

    # Running. `outcomes` are the integer reference's for the same log.

    @property
    @abstractmethod
    def traits(self) -> Traits: ...

    @abstractmethod
    def float_reference(
        self, files: Files, log: Log, outcomes: Sequence[Outcome]
    ) -> list[FloatEstimate | None]:
        """One for each outcome, None where there is no estimate. Without files, no network runs."""

    @abstractmethod
    def compare(
        self, files: Files, log: Log, outcomes: Sequence[Outcome]
    ) -> list[FloatCheck | None]:
        """One for each outcome: every number given, doubtful or not, and each network's output."""

    @abstractmethod
    def by_cycle(self, outcomes: Sequence[Outcome]) -> dict[int, Outcome]:
        """The outcome that speaks for each cycle that has one."""

    @abstractmethod
    def predictions(self, log: Log, outcomes: Sequence[Outcome]) -> list[Prediction]:
        """With their times: a row for each cycle, or if it is continuous, for each outcome."""

    @abstractmethod
    def synthetic_samples(self) -> tuple[Samples, int]:
        """A stream that runs every stage, for `profile` without a log, and its rating in mAh."""

    # Cells in series, with each one's log and outcomes. Override these if a cell's results depend
    # on its neighbours.

    def pack_float_reference(
        self, files: Files, logs: Sequence[Log], outcomes: Sequence[Sequence[Outcome]]
    ) -> list[list[FloatEstimate | None]]:
        return [self.float_reference(files, *each) for each in zip(logs, outcomes, strict=True)]

    def pack_compare(
        self, files: Files, logs: Sequence[Log], outcomes: Sequence[Sequence[Outcome]]
    ) -> list[list[FloatCheck | None]]:
        return [self.compare(files, *each) for each in zip(logs, outcomes, strict=True)]

    def run_without_image(self, files: Files, model: Model, log: Log) -> list[Outcome]:
        """For a host recipe. `model` has the settings and no networks."""
        raise BundleError("This estimator runs only from an image. Train the bundle again.")

    def float_by_cycle(
        self, files: Files, log: Log, outcomes: Sequence[Outcome]
    ) -> dict[int, FloatEstimate]:
        pairs = zip(outcomes, self.float_reference(files, log, outcomes), strict=True)
        in_float = {id(outcome): estimate for outcome, estimate in pairs}
        speaking = sorted(self.by_cycle(outcomes).items())
        return {cycle: found for cycle, each in speaking if (found := in_float[id(each)])}
