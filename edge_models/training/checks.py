"""What a new bundle must pass before it is written."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from c_kernels import Model, Status
from c_kernels.binding.network import Network
from edge_models.base.errors import CheckError
from edge_models.compiler import CompiledNetwork
from edge_models.compiler.image import trial_inputs
from edge_models.compiler.tflm import run_tflm
from edge_models.logs.log import Floats, Log
from edge_models.methods.estimator import Estimator
from edge_models.references.agreement import disagreements
from edge_models.references.integer_reference import integer_reference
from edge_models.references.networks import Files

_EXACTNESS_TRIALS = 128
_CHECKED_CELLS = 6


def check_exact(name: str, tflite: bytes, network: CompiledNetwork) -> None:
    """Compares the C runtime with TensorFlow Lite Micro, on inputs from faint to saturating."""
    inputs = trial_inputs(network, _EXACTNESS_TRIALS)
    differing = Network(network.program).run(inputs) != run_tflm(tflite, inputs)
    if differing.any():
        raise CheckError(
            f"The C runtime and TensorFlow Lite Micro disagree on the {name}, for "
            f"{differing.any(axis=1).sum()} of {len(inputs)} inputs. Report this with the recipe."
        )


class Agreement(NamedTuple):
    """The C library against float, on a spread of the training logs."""

    gaps_pp: Floats  # int8 minus float SOH, where the status is ok
    disagreements: list[str]


def measure_agreement(
    estimator: Estimator, files: Files, model: Model, logs: Sequence[Log]
) -> Agreement:
    gaps_pp: dict[Status, list[float]] = {Status.OK: [], Status.UNSURE: []}
    found = []
    for log in logs[:: -(-len(logs) // _CHECKED_CELLS)]:
        outcomes = integer_reference(model, log)
        for outcome, check in zip(outcomes, estimator.compare(files, log, outcomes), strict=True):
            place = f"{log.cell}, cycle {outcome.cycle_count}"
            found += [f"{place}: {text}" for text in disagreements(outcome.estimate, check)]
            if check and outcome.estimate.status in gaps_pp:
                gaps_pp[outcome.estimate.status].append(
                    outcome.estimate.soh_cpct / 100 - check.soh_pct
                )
    # A model that knows too little to be sure of any cell is held to float all the same.
    return Agreement(np.array(gaps_pp[Status.OK] or gaps_pp[Status.UNSURE]), found)


def require_agreement(agreement: Agreement, tolerance_pp: float) -> None:
    if agreement.disagreements:
        raise CheckError(
            f"The C library disagrees with the float model at {agreement.disagreements[0]}. Train "
            "on more cells, of one type and protocol; if it stays, report it with the recipe."
        )
    if not len(agreement.gaps_pp):
        raise CheckError(
            "The trained model gives no estimate with status ok on its own training cells. See "
            "what `edgesoh inspect` finds in them."
        )
    if not (worst_pp := np.abs(agreement.gaps_pp).max()) <= tolerance_pp:
        raise CheckError(
            f"The int8 model lies up to {worst_pp:.2f} pp from the float one, past the limit of "
            f"{tolerance_pp:g} pp. Train on more cells, of one type and protocol."
        )
