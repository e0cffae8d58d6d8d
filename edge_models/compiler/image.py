"""Joins an estimator's sections and compiled networks into the image that a board runs."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from c_kernels.binding.layout import pack_image, unpack_image
from c_kernels.binding.network import Network
from edge_models.compiler import CompiledNetwork

_TAGS = {"encoder": "ENCO", "head": "HEAD", "life": "LIFN"}
_TRIALS = 16


def build_image(sections: Mapping[str, bytes], networks: Mapping[str, CompiledNetwork]) -> bytes:
    return pack_image(
        {**sections, **{_TAGS[name]: each.program for name, each in networks.items()}}
    )


def trial_inputs(network: CompiledNetwork, count: int) -> NDArray[np.int8]:
    """Random, from faint to saturating, and the same every time."""
    random = np.random.default_rng(0)
    noise = random.integers(-128, 128, (count, math.prod(network.input.shape)))
    return (noise * random.uniform(0, 1, (count, 1))).astype(np.int8)


def _answers_alike(program: bytes, network: CompiledNetwork) -> bool:
    """Another release compiles the same network to other bytes."""
    if program == network.program:
        return True
    stored, compiled = Network(program), Network(network.program)
    inputs = trial_inputs(network, _TRIALS)
    return stored.input_bytes == compiled.input_bytes and np.array_equal(
        stored.run(inputs), compiled.run(inputs)
    )


def image_holds(
    image: bytes, sections: Mapping[str, bytes], networks: Mapping[str, CompiledNetwork]
) -> bool:
    """True if an image that opens has just these sections, and networks that answer as these do."""
    found = unpack_image(image)
    programs = {name: found.pop(tag) for name, tag in _TAGS.items() if tag in found}
    # A tag in lower case marks a section that any reader may pass over.
    needed = {tag: data for tag, data in found.items() if tag in sections or not tag[0].islower()}
    return (
        needed == sections
        and programs.keys() == networks.keys()
        and all(_answers_alike(programs[name], networks[name]) for name in networks)
    )


def bare_image(network: CompiledNetwork) -> bytes:
    """Runs on a tensor that the caller supplies."""
    return build_image({}, {"head": network})
