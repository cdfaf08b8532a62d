"""Activation times from the anisotropic eikonal equation, with action potentials hung on them.

Sixteen beats share each pass, one to a vector lane. A beat's bits do not depend on the others.
"""

from ectopy.sim.eikonal.activation import (
    LATENCY_MS,
    Graph,
    activation_times,
    build_graph,
    junction_balls,
)
from ectopy.sim.eikonal.potentials import eikonal_voltages, templates
from ectopy.sim.eikonal.signals import eikonal_signals, node_gains, rounded

__all__ = [
    "LATENCY_MS",
    "Graph",
    "activation_times",
    "build_graph",
    "eikonal_signals",
    "eikonal_voltages",
    "junction_balls",
    "node_gains",
    "rounded",
    "templates",
]
