"""A recipe: the small TOML file that says what to train."""

import tomllib
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from edge_models.base.errors import InputError, RecipeError, suggestion
from edge_models.cells.capacity_curves import read_ageing
from edge_models.cells.datasheet import Datasheet
from edge_models.methods.cycle.recipe import CycleRecipe
from edge_models.methods.estimator import Recipe
from edge_models.methods.estimators import ESTIMATORS
from edge_models.methods.gauge.life.recipe import (
    HIGHEST_END_PCT,
    LOWEST_END_PCT,
    Ageing,
    LifeFromAgeing,
    LifeRecipe,
)

_BUILT_IN = Path(__file__).parent / "recipes"
_MAX_FILE_BYTES = 1 << 16
# Pydantic's own words for these are Python's, not TOML's.
_REASONS = {
    "tuple_type": "it should be a list, in square brackets",
    "too_long": "the list is too long",
    "missing": "the list is too short",
    "model_type": "it should be one table",
    "model_attributes_type": "it should be one table",
}


def built_in_names() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def _absent(name: str | Path) -> RecipeError:
    if Path(name).suffix == ".toml":
        return RecipeError(f"There is no recipe file {name}. Check the path.")
    return RecipeError(
        f"There is no recipe '{name}'. {suggestion(str(name), built_in_names())} "
        "`edgesoh recipes` lists them; a recipe of your own is a .toml file."
    )


def recipe_text(name: str | Path) -> str:
    """The TOML of a built-in recipe, or of the file at this path."""
    path = _BUILT_IN / f"{name}.toml" if str(name) in built_in_names() else Path(name)
    if path.suffix == ".soh":
        raise RecipeError(
            f"{name} is a bundle, and this needs a recipe: a name from `edgesoh recipes`, or a "
            ".toml file. `edgesoh predict` runs a bundle."
        )
    try:
        if not path.is_file():
            raise _absent(name)
        if path.stat().st_size > _MAX_FILE_BYTES:
            raise RecipeError(f"{name} is too large for a recipe. Give the recipe before the logs.")
        return path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeDecodeError) as error:
        raise RecipeError(
            f"Cannot read the recipe {name}: {error}. Give a TOML file saved as UTF-8."
        ) from error


def load_recipe(name: str | Path | Recipe) -> Recipe:
    if isinstance(name, Recipe):
        return name
    start_again = "`edgesoh recipes lstm` prints one to start from."
    try:
        tables = tomllib.loads(recipe_text(name))
    except (ValueError, RecursionError) as error:
        raise RecipeError(f"The recipe {name} is not TOML: {error}. {start_again}") from error
    kind = str(tables.get("estimator", "cycle"))
    if kind not in ESTIMATORS:
        raise RecipeError(
            f"The recipe {name} has an unknown estimator '{kind}'. {suggestion(kind, ESTIMATORS)}"
        )
    recipe_type = ESTIMATORS[kind].recipe_type
    try:
        return recipe_type.model_validate({"name": Path(name).stem} | tables)
    except ValidationError as error:
        raise RecipeError(
            f"The recipe {name} {_explain(recipe_type, error, start_again)}"
        ) from error


def load_datasheet(path: str | Path) -> Datasheet:
    needs = "A datasheet is a TOML file with at least chemistry, rated_ah, full_v and empty_v."
    try:
        with Path(path).open("rb") as file:
            content = file.read(_MAX_FILE_BYTES + 1)
        if len(content) > _MAX_FILE_BYTES:
            raise InputError(f"{path} is too large for a datasheet. {needs}")
        # Every key and value is ASCII, so a comment in another encoding does no harm.
        encoding = "utf-16" if content.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig"
        text = "\n".join(content.decode(encoding, "replace").splitlines())
        return Datasheet.model_validate(tomllib.loads(text))
    except ValidationError as error:
        raise InputError(f"The datasheet {path} {_explain(Datasheet, error, needs)}") from error
    except OSError as error:
        raise InputError(
            f"Cannot read the datasheet {path}: {error.strerror}. Check the path."
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"The datasheet {path} is not TOML: {error}. {needs}") from error


def with_datasheet(recipe: Recipe, path: str | Path) -> Recipe:
    if "cell" not in type(recipe).model_fields:
        raise RecipeError(
            f"`{recipe.name}` learns only from logs of ageing cells. Leave out --cell, or train "
            "`gauge`."
        )
    return recipe.model_copy(update={"cell": load_datasheet(path)})


def with_life_options(
    recipe: Recipe, ageing: str | Path | None, end_of_life_pct: float | None
) -> Recipe:
    """None keeps what the recipe has. Raises RecipeError or LogError."""
    if ageing is None and end_of_life_pct is None:
        return recipe
    life = getattr(recipe, "life", None)
    if not (isinstance(life, LifeRecipe) and life.forecast):
        raise RecipeError(
            f"--ageing and --end-of-life are for a gauge's forecast of the life left, and "
            f"`{recipe.name}` has none. Leave them out, or train `gauge`."
        )
    fields = dict(life)
    if end_of_life_pct is not None:
        fields["end_of_life_pct"] = end_of_life_pct
    if ageing is not None:
        fields["ageing"] = Ageing(read_ageing(ageing))
    try:
        life = (LifeFromAgeing if "ageing" in fields else LifeRecipe)(**fields)
    except ValidationError as error:
        raise RecipeError(
            f"Life cannot end at {end_of_life_pct:g} % SOH. Give --end-of-life in percent, from "
            f"{LOWEST_END_PCT} to {HIGHEST_END_PCT}."
        ) from error
    return recipe.model_copy(update={"life": life})


def cycle_recipe_names() -> list[str]:
    return [name for name in built_in_names() if isinstance(load_recipe(name), CycleRecipe)]


def load_cycle_recipe(name: str | Path | Recipe) -> CycleRecipe:
    """For work that only the cycle estimator has, such as a search."""
    if not isinstance(recipe := load_recipe(name), CycleRecipe):
        raise RecipeError(
            f"`{recipe.name}` is a gauge, and this works only with a recipe that reads laboratory "
            "cycles, such as `lstm`. To size a gauge, change `units` in a copy of `edgesoh recipes "
            "gauge`, and compare the two with `edgesoh evaluate` and `edgesoh profile`."
        )
    return recipe


def _tables(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for part in getattr(annotation, "__args__", ()) for table in _tables(part)]


def _kind(table: type[BaseModel]) -> str | None:
    field = table.model_fields.get("kind")
    return field and field.annotation.__args__[0]  # type: ignore[union-attr]


def _explain(top: type[BaseModel], error: ValidationError, start_again: str) -> str:
    """Follows the error's path through the tables. A table's `kind` is a step of it, but no key."""
    # A mistyped key also shows as a missing one; the first is the more useful to name.
    detail = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    tables = [top]
    keys: list[str] = []
    known: list[str] = []
    for step in map(str, detail["loc"]):
        if len(tables) > 1 and (chosen := [table for table in tables if _kind(table) == step]):
            tables = chosen
        elif tables and keys and step.isdigit():
            keys[-1] += f"[{int(step) + 1}]"
        elif tables:
            keys.append(step)
            known = list(tables[0].model_fields)
            field = tables[0].model_fields.get(step)
            tables = _tables(field.annotation) if field else []
    key = ".".join(keys)
    if detail["type"] == "extra_forbidden":
        return f"has an unknown key '{key}'. {suggestion(keys[-1], known)}"
    if detail["type"] == "union_tag_invalid":
        kind, kinds = detail["ctx"]["tag"], filter(None, map(_kind, tables))
        return f"has an unknown {key}.kind '{kind}'. {suggestion(kind, kinds)}"
    if detail["type"] == "union_tag_not_found":
        return f"lacks '{key}.kind'. {start_again}"
    if detail["type"] == "missing" and isinstance(detail["loc"][-1], str):
        return f"lacks '{key}'. {start_again}"
    reason = _REASONS.get(detail["type"]) or detail["msg"].removeprefix("Value error, ")
    what = f"has a bad value for '{key}'" if key else "cannot work"
    return f"{what}: {reason[0].lower()}{reason[1:]}. Correct it."
