"""Activation times from the anisotropic eikonal equation, with action potentials hung on them.

Sixteen beats share each pass, one to a vector lane. A beat's bits do not depend on the others.
"""

from ectopy.sim.eikonal.activation import (
    LATENCY_MS,
    Graph,
    activation_times,
    build_graph,
    junction_balls,
    junction_stimuli,
)
from ectopy.sim.eikonal.potentials import (
    Templates,
    eikonal_voltages,
    templates,
    upstrokes_and_templates,
)
from ectopy.sim.eikonal.signals import eikonal_signals, node_gains

__all__ = [
    "LATENCY_MS",
    "Graph",
    "Templates",
    "activation_times",
    "build_graph",
    "eikonal_signals",
    "eikonal_voltages",
    "junction_balls",
    "junction_stimuli",
    "node_gains",
    "templates",
    "upstrokes_and_templates",
]
