"""The published figures beside ours, as Markdown. An experiment that has not run leaves a blank."""

from collections.abc import Iterator, Mapping, Sequence
from statistics import mean
from typing import Any

from tools.papers.common import Figures

Kept = Mapping[str, Figures]
Row = Sequence[str]

_ORIGINS = ("early", "mid", "late")
_SETS = {"nasa": "NASA", "calce": "CALCE", "mit": "MIT"}

# As printed in the papers.
_LIU_PP = {"B0007": 0.562, "CS2_35": 0.931, "CS2_33": 2.038}
_CUI_PP = {"50": (0.45, 0.46, 0.40), "70": (0.35, 0.33, 0.32)}
_CUI_DRAWN_PP = 0.31
_TASNIM_PP = {"nasa": 0.807, "calce": 0.962}
_ABLATION_PP = {"interpolation": 5.773, "edvcs": 0.741, "grid": 0.680}
_LIEN_AH = {"B0005": (0.030, 0.005, 0.002), "CS2_35": (0.031, 0.015, 0.014)}
_LIEN_CYCLES = {"B0005": (12, 0, 1), "B0006": (7, 0, 0), "CS2_35": (7, 1, 0)}
_ARBAOUI_PP = {
    "tops-i": (1.62, 1.21, 1.89),
    "tops-io": (2.43, 2.33, 2.46),
    "lstm-osoh": (0.77, 0.62, 0.71),
}


def _at(tree: Any, *keys: str) -> Any:
    for key in keys:
        tree = (tree or {}).get(key)
    return tree


def _numbers(values: Any, decimals: int = 2) -> str:
    values = list(values) if isinstance(values, list | tuple | Iterator) else [values]
    if all(value is None for value in values):
        return ""
    return ", ".join("none" if value is None else f"{value:,.{decimals}f}" for value in values)


def _table(header: Row, rows: Sequence[Row]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join([*row, *[""] * (len(header) - len(row))]) + " |" for row in lines
    )


def _methods(kept: Kept, recipe: str, data_set: str) -> list[Figures | None]:
    """What ships, and the plain method."""
    methods = _at(kept, f"{recipe}.unseen.{data_set}", "methods")
    return [_at(methods, "int8") or _at(methods, "float"), _at(methods, "plain")]


def _unseen(kept: Kept, recipe: str, data_set: str) -> list[str]:
    return [_numbers(_at(score, "rmse_pp")) for score in _methods(kept, recipe, data_set)]


def _forecasts(kept: Kept, recipe: str, data_set: str, figure: str) -> list[str]:
    decimals = 2 if figure.endswith("_pp") else 0
    return [
        _numbers([_at(score, "forecast", origin, figure) for origin in _ORIGINS], decimals)
        for score in _methods(kept, recipe, data_set)
    ]


def _liu(kept: Kept) -> Iterator[Row]:
    for data_set, cells in {"nasa": ["B0007"], "calce": ["CS2_35", "CS2_33"]}.items():
        yield [
            f"{_SETS[data_set]} RMSE; in the paper, {' and '.join(cells)}",
            _numbers([_LIU_PP[cell] for cell in cells]),
            _numbers([_at(kept, "lstm-indicators.paper", cell) for cell in cells]),
            *_unseen(kept, "lstm-indicators", data_set),
        ]


def _cui(kept: Kept) -> Iterator[Row]:
    for share, published in _CUI_PP.items():
        cases = [_at(kept, "dsta-gru.paper", f"B000{n} {share}") for n in (5, 6, 7)]
        best = _numbers([min(case["seeds"]) if case else None for case in cases])
        yield [
            f"NASA RMSE; in the paper, B0005 to B0007 after {share} % of life, best run",
            _numbers(published),
            best and f"{best}<br>ridge {_numbers([case['ridge'] for case in cases])}",
            *_unseen(kept, "dsta-gru", "nasa"),
        ]
    drawn = _at(kept, "dsta-gru.paper", "B0005 random")
    yield [
        "B0005, test cycles drawn from among the training ones",
        _numbers(_CUI_DRAWN_PP),
        f"{_numbers(min(drawn['seeds']))}<br>ridge {_numbers(drawn['ridge'])}" if drawn else "",
    ]
    yield ["CALCE RMSE", "", "", *_unseen(kept, "dsta-gru", "calce")]


def _tasnim(kept: Kept) -> Iterator[Row]:
    for data_set, published in _TASNIM_PP.items():
        ours, plain = _unseen(kept, "dual-stream", data_set)
        yield [f"{_SETS[data_set]} RMSE", _numbers(published), ours, ours, plain]
    for variant, published in _ABLATION_PP.items():
        by_cell = kept.get(f"dual-stream.ablation.{variant}")
        what = {"edvcs": "EDVCS", "grid": "EDVCS and grid"}.get(variant, variant)
        reproduced = _numbers(mean(by_cell.values()) if by_cell else None)
        yield [f"All sets together, RMSE: {what}", _numbers(published), reproduced]


def _lien(kept: Kept) -> Iterator[Row]:
    def ours(cell: str, variant: str, figure: str) -> list[Any]:
        cases = (f"{cell} {share} {variant}" for share in (30, 50, 60))
        return [_at(kept, "emd-hybrid.paper", case, figure) for case in cases]

    for what, figure, table, decimals in (
        ("next cycle's RMSE in Ah", "rmse_ah", _LIEN_AH, 3),
        ("RUL error in cycles", "rul_error_cycles", _LIEN_CYCLES, 0),
    ):
        for cell, published in table.items():
            leak, causal, unchanged, oracle = (
                _numbers(ours(cell, variant, figure), decimals)
                for variant in ("leak", "causal", "unchanged", "oracle")
            )
            reproduced = leak and f"with the leak {leak}<br>without {causal}"
            if leak and figure == "rmse_ah":
                reproduced += f"<br>oracle {oracle}"
            case = f"{cell}, {what} after 30, 50, 60 % of life"
            yield [case, _numbers(published, decimals), reproduced, "", unchanged]
    for data_set in ("nasa", "calce"):
        name = _SETS[data_set]
        # For today's SOH the counted discharge is a harder rival than the plain forecast.
        model, counted = (
            _unseen(kept, "emd-hybrid", data_set)[0],
            _unseen(kept, "dsta-gru", data_set)[1],
        )
        yield [f"{name} RMSE", "", "", model, model and counted]
        rul = _forecasts(kept, "emd-hybrid", data_set, "rul_mae_cycles")
        yield [f"{name} RUL MAE in cycles: early, mid, late", "", "", *rul]


def _arbaoui(kept: Kept, recipe: str) -> Iterator[Row]:
    yield [
        "MIT curve MAE: early, mid, late",
        _numbers(_ARBAOUI_PP[recipe]),
        _numbers([_at(kept, f"{recipe}.paper", origin) for origin in _ORIGINS]),
        *_forecasts(kept, recipe, "mit", "curve_mae_pp"),
    ]
    yield ["MIT RUL MAE in cycles", "", "", *_forecasts(kept, recipe, "mit", "rul_mae_cycles")]


def _papers(kept: Kept) -> str:
    by_recipe = {
        "lstm-indicators": _liu(kept),
        "dsta-gru": _cui(kept),
        "dual-stream": _tasnim(kept),
        "emd-hybrid": _lien(kept),
        **{recipe: _arbaoui(kept, recipe) for recipe in _ARBAOUI_PP},
    }
    rows = []
    for recipe, (first, *others) in by_recipe.items():
        cost = kept.get(f"{recipe}.cost")
        size = (
            [f"{cost['bytes'] / 1000:,.0f}", _numbers(cost["instructions"], 0) or "host"]
            if cost
            else []
        )
        rows += [[f"`{recipe}`", *first, *size], *(["", *row] for row in others)]
    header = ["Recipe", "Figure", "Published", "Reproduced", "Unseen cells", "Plain method"]
    return _table([*header, "kB", "M4 instructions"], rows)


def _during(kept: Kept) -> str:
    rows = [
        [
            f"{share} %",
            _numbers(found["rmse_pp"]),
            *(f"{found[key]:.0f} %" for key in ("coverage_pct", "estimated_pct")),
        ]
        for share, found in kept.get("dual-stream.during", {}).items()
    ]
    return _table(["Share of the discharge", "RMSE", "Inside the interval", "Estimated"], rows)


def markdown(kept: Kept) -> str:
    return "\n\n".join([_papers(kept), _during(kept)]) + "\n"
