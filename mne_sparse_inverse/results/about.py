"""What was done to the inputs, in the words of a methods paragraph."""

import numpy as np

from ..inputs.channels import examples
from ..inputs.preparation import Prepared


def describe_inputs(prepared: Prepared) -> dict[str, str]:
    """Return a phrase for each fact that the result's arrays do not hold."""
    findings, noise = prepared.findings, prepared.problem.noise
    mostly = [
        name for name in findings.interpolated if name not in prepared.channels.names
    ]
    facts = {
        "head model": findings.placement.head_model,
        "left out": examples(
            [*findings.bads, *findings.flat, *findings.inexplicable, *mostly], 30
        ),
        "bridged": examples(["=".join(group) for group in findings.bridged], 30),
        "effect": findings.effect,
    }
    if noise.weights is not None:
        effective = noise.weights.sum() ** 2 / np.sum(noise.weights**2)
        facts["weights"] = f"{effective / len(noise.weights):.0%}"
    return {name: text for name, text in facts.items() if text}
