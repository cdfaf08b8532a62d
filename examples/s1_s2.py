"""Pace the RVOT, add an S2 ever earlier, and follow its action potential until it fails.

Run it as `python s1_s2.py`. It writes a picture in the current folder.
"""

import numpy as np
from matplotlib.figure import Figure

from ectopy import MonodomainSettings, Settings, build_subject, simulate_protocol

cells = MonodomainSettings(cell_model="tt2006")  # whose restitution is steeper than that of 2004
settings = Settings(resolution_mm=2.0, window_ms=1000, placements=1, monodomain=cells)
subject = build_subject(0, settings)
figure = Figure((10, 4.5), layout="constrained")
strips, restitution = figure.subplots(1, 2, width_ratios=(2, 1))

for row, coupling_ms in enumerate([550, 450, 380, 345, 230]):
    response = simulate_protocol(subject, ["free-wall@0", ("free-wall", coupling_ms)], settings)
    strips.plot(np.arange(-50, 1000), response.ecg[0, 1] - 3 * row, "k", linewidth=1)
    strips.plot(coupling_ms, 0.8 - 3 * row, "v", color="tab:red")
    if response.captured[1]:
        focus = np.nanargmin(response.activation_ms[1])
        duration_ms = response.repolarisation_ms[1, focus] - response.activation_ms[1, focus]
        restitution.plot(coupling_ms, duration_ms, "o", color="tab:red")
        print(f"S2 at {coupling_ms} ms: an action potential of {duration_ms:.0f} ms")
    else:
        print(f"S2 at {coupling_ms} ms: not captured")

strips.set(xlabel="ms; a triangle marks S2", ylabel="lead II, 3 mV apart", yticks=[])
restitution.set(xlabel="coupling interval, ms", ylabel="action potential at the focus, ms")
figure.savefig("s1-s2.png")
