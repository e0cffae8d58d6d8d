"""A fuel gauge that knows its cell's health: from a datasheet or logs to verified C.

These names are the public Python interface. Each is imported when first used, so that the command
line starts quickly.
"""

from importlib import import_module
from typing import Any

_EXPORTS = {
    "Bundle": "edge_models.bundle",
    "train": "edge_models.training",
    "evaluate": "edge_models.evaluation",
    "Evaluation": "edge_models.evaluation",
    "evaluate_life": "edge_models.evaluation",
    "predict": "edge_models.inference.prediction",
    "predict_pack": "edge_models.inference.prediction",
    "Prediction": "edge_models.references.estimates",
    "predict_files": "edge_models.inference.fleet",
    "PredictedCell": "edge_models.inference.fleet",
    "search": "edgesoh.searching",
    "SearchResult": "edgesoh.searching",
    "Log": "edge_models.logs",
    "read_log": "edge_models.logs",
    "read_logs": "edge_models.logs",
    "simulate_cells": "edge_models.simulation.simulator",
    "simulate_pack": "edge_models.simulation.simulator",
    "add_faults": "edge_models.simulation.faults",
    "Board": "firmware_bridge.boards.board",
    "connect": "firmware_bridge.boards.board",
    "Report": "firmware_bridge.verification",
    "verify": "firmware_bridge.verification",
    "IncompleteRunError": "firmware_bridge.verification",
    "Profile": "firmware_bridge.profiling",
    "profile": "firmware_bridge.profiling",
    "export": "edgesoh.exporting",
    "write_verification": "edgesoh.reports",
    "write_profile": "edgesoh.reports",
    "write_evaluation": "edgesoh.reports",
    "write_predictions": "edgesoh.reports",
    "EdgesohError": "edge_models.base.errors",
    "BoardError": "edge_models.base.errors",
    "CheckError": "edge_models.base.errors",
    "InputError": "edge_models.base.errors",
    "LinkError": "edge_models.base.errors",
}
__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'edgesoh' has no attribute '{name}'")
    return getattr(import_module(_EXPORTS[name]), name)


def __dir__() -> list[str]:
    return __all__
