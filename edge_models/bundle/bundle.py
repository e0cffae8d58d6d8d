"""A trained model: its manifest and its files."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, ValidationError

from c_kernels import KernelError, Model
from edge_models.base.errors import BundleError, InputError, ModelError
from edge_models.base.frozen import Frozen
from edge_models.bundle.archive import AGAIN, RefusedError, read_archive, write_archive
from edge_models.compiler.image import build_image, image_holds
from edge_models.methods.estimator import Estimator, TrainingCell
from edge_models.methods.estimators import AnyEstimator
from edge_models.references.networks import compiled_networks

MAX_TOLERANCE_PP = 1.0
IMAGE = "image.bin"

_DESCRIBED_INPUTS = 3
_INITIAL_MARGIN_PP = 3.0


class Manifest(Frozen):
    """The recipe is a record only, so a bundle outlives any change to what recipes may say."""

    recipe: dict[str, Any]
    seed: int
    cells: tuple[TrainingCell, ...]
    tools: dict[str, str]
    scores: dict[str, float]
    tolerance_pp: float = Field(gt=0, le=MAX_TOLERANCE_PP)
    estimator: AnyEstimator
    runs_on: Literal["board", "host"] = "board"
    # By input, how far the estimate moves when it takes another training cycle's values, in points.
    importance: dict[str, float] = Field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Bundle:
    """A trained estimator. Make one with `train`, or open one with `Bundle.load`."""

    manifest: Manifest
    files: Mapping[str, bytes]

    def __reduce__(self) -> tuple[type[Self], tuple[Manifest, dict[str, bytes]]]:
        # The opened model is C memory, so a copy opens its own.
        return type(self), (self.manifest, dict(self.files))

    @property
    def estimator(self) -> Estimator:
        return self.manifest.estimator

    @property
    def has_image(self) -> bool:
        """False for a host recipe."""
        return self.manifest.runs_on == "board"

    def require_image(self) -> Self:
        if not self.has_image:
            raise ModelError(
                f"`{self.recipe_name}` is a host recipe: its networks are in float and too large "
                "for a board, so its bundle has no image. Run it with `edgesoh predict`, or train "
                "a board recipe such as `lstm` or `tops`."
            )
        return self

    @property
    def image(self) -> bytes:
        """What a board runs. Raises ModelError for a host recipe."""
        return self.require_image().files[IMAGE]

    @property
    def tolerance_pp(self) -> float:
        """How far the int8 SOH may lie from the float reference's on a cycle that is `ok`."""
        return self.manifest.tolerance_pp

    @property
    def recipe_name(self) -> str:
        return str(self.manifest.recipe.get("name", "custom"))

    @cached_property
    def model(self) -> Model:
        """For a host recipe, the estimator without its networks."""
        return Model(self.image if self.has_image else build_image(self.estimator.sections({}), {}))

    def with_voltages(self, empty_v: float | None = None, full_v: float | None = None) -> Self:
        """A gauge for a product with its own cut-off and charging voltage, in volts for one cell.

        None keeps the training logs'. Its image differs, and so has another identity.
        """
        if empty_v is None and full_v is None:
            return self
        return self._rebuilt(self.estimator.with_voltages(empty_v, full_v))

    def with_initial_soh(self, soh_pct: float | None, margin_pp: float | None = None) -> Self:
        """A gauge whose cells start from a known SOH, and so answer at once.

        The truth lies within `margin_pp` of it nine times in ten; None takes 3 points. A restored
        state overrides the start. Its image differs, and so has another identity.
        """
        if soh_pct is None:
            if margin_pp is not None:
                raise InputError("--initial-soh-margin needs an SOH. Give --initial-soh as well.")
            return self
        margin_pp = _INITIAL_MARGIN_PP if margin_pp is None else margin_pp
        return self._rebuilt(self.estimator.with_initial_soh(soh_pct, margin_pp))

    def _rebuilt(self, estimator: Estimator) -> Self:
        networks = compiled_networks(self.files)
        image = build_image(estimator.sections(networks), networks)
        manifest = self.manifest.model_copy(update={"estimator": estimator})
        return type(self)(manifest, {**self.files, IMAGE: image})

    def _describe_image(self) -> list[tuple[str, str]]:
        if not self.has_image:
            size = sum(map(len, self.files.values()))
            return [("runs on", f"the host only, in float; {size:,} bytes")]
        model = self.model
        return [
            ("image", f"{len(self.image):,} bytes, identity {model.identity:08x}"),
            ("RAM", f"{model.cell_bytes:,} bytes a cell, {model.scratch_bytes:,} of scratch"),
            ("saved state", f"{model.state_bytes:,} bytes a cell"),
            ("tolerance", f"{self.tolerance_pp:.2f} pp from the float reference"),
        ]

    def describe(self) -> list[tuple[str, str]]:
        manifest, traits = self.manifest, self.estimator.traits
        leading = list(manifest.importance.items())[:_DESCRIBED_INPUTS]
        pairs = [
            ("recipe", f"{self.recipe_name}, seed {manifest.seed}"),
            ("trained on", ", ".join(cell.cell for cell in manifest.cells)),
            ("reads", traits.reads),
            ("rated capacity", f"{traits.rated_mah / 1000:g} Ah"),
            *self._describe_image(),
            *traits.facts,
            ("main inputs", ", ".join(f"{name} ({move:.2f} pp)" for name, move in leading)),
            *((name, f"{value:.3g}") for name, value in manifest.scores.items()),
        ]
        return [(name, text) for name, text in pairs if text]

    def save(self, path: str | Path) -> None:
        write_archive(Path(path), self.manifest.model_dump(mode="json"), self.files)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Checks everything in the file. Raises BundleError."""
        try:
            contents, files = read_archive(Path(path))
            bundle = cls(_manifest(contents), files)
            _check_parts(bundle)
        except RefusedError as error:
            raise BundleError(f"Cannot open the bundle {path}: {error}") from error
        return bundle


def _manifest(contents: dict[str, Any]) -> Manifest:
    try:
        return Manifest.model_validate(contents)
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise RefusedError(f"its manifest is damaged at {place:.80}. {AGAIN}") from error


def _check_parts(bundle: Bundle) -> None:
    if bundle.has_image and IMAGE not in bundle.files:
        raise RefusedError(f"it lacks {IMAGE}. {AGAIN}")
    if defect := bundle.estimator.defect(bundle.files, bundle.has_image):
        raise RefusedError(f"{defect}. {AGAIN}")
    try:
        _ = bundle.model
    except (KernelError, ModelError) as error:
        raise RefusedError(f"the C library refuses its image ({error}). {AGAIN}") from error
    if bundle.has_image and not _describes_its_image(bundle):
        raise RefusedError(f"its manifest and networks do not describe its image. {AGAIN}")


def _describes_its_image(bundle: Bundle) -> bool:
    try:
        networks = compiled_networks(bundle.files)
        return image_holds(bundle.image, bundle.estimator.sections(networks), networks)
    except ModelError:
        return False
