"""A bundle's .tflite files. The float ones run in LiteRT, or in tflite-runtime on a rig."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from edge_models.base.errors import BundleError
from edge_models.compiler import CompiledNetwork, compile_network
from edge_models.logs.log import Floats

Files = Mapping[str, bytes]
"""A bundle's members, by name."""

NETWORKS = ("encoder", "head", "life")


def network_file(network: str, precision: str) -> str:
    """`network` is one of NETWORKS; `precision` is float or int8."""
    return f"{network}.{precision}.tflite"


_compile_once = lru_cache(maxsize=8)(compile_network)


def compiled_networks(files: Files) -> dict[str, CompiledNetwork]:
    """By name, those that have an int8 file. Raises ModelError."""
    found = {name: files.get(network_file(name, "int8")) for name in NETWORKS}
    return {name: _compile_once(tflite) for name, tflite in found.items() if tflite is not None}


def _interpreter_module() -> Any:
    try:
        from ai_edge_litert import interpreter
    except ImportError:
        try:
            from tflite_runtime import interpreter
        except ImportError as error:
            raise BundleError(
                "The float reference needs LiteRT. Run `pip install ai-edge-litert`, or install "
                "tflite-runtime where that has no wheel."
            ) from error
    return interpreter


class FloatNetwork:
    """Gives one flat output for one input, each time from a reset state."""

    def __init__(self, tflite: bytes) -> None:
        module = _interpreter_module()
        # The default delegate announces itself on stderr, and gains nothing on models this small.
        resolver = module.OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES
        try:
            self._interpreter = module.Interpreter(
                model_content=tflite, experimental_op_resolver_type=resolver
            )
            self._interpreter.allocate_tensors()
            (self._source,) = self._interpreter.get_input_details()
            (self._result,) = self._interpreter.get_output_details()
        except (ValueError, RuntimeError) as error:
            raise _cannot_run(error) from error
        self.input_count = int(np.prod(self._source["shape"]))
        self.output_count = int(np.prod(self._result["shape"]))

    def __call__(self, values: Floats) -> Floats:
        interpreter, source = self._interpreter, self._source
        try:
            interpreter.reset_all_variables()
            interpreter.set_tensor(
                source["index"], values.astype(np.float32).reshape(source["shape"])
            )
            interpreter.invoke()
        except (ValueError, RuntimeError) as error:
            raise _cannot_run(error) from error
        output: Floats = interpreter.get_tensor(self._result["index"]).ravel()
        return output


def _cannot_run(error: Exception) -> BundleError:
    return BundleError(
        f"LiteRT cannot run the bundle's float model ({error}). Upgrade ai-edge-litert, or train "
        "the bundle again."
    )


def run_float(tflite: bytes, inputs: Floats) -> Floats:
    """A row of outputs for each of the inputs along the first axis."""
    network = FloatNetwork(tflite)
    return np.array([network(values) for values in inputs], float).reshape(-1, network.output_count)
