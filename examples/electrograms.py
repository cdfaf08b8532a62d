"""Map an ectopic beat: unipolar electrograms at its focus and away from it, and repolarisation.

Run it as `python electrograms.py`. It writes two pictures in the current folder.
"""

import numpy as np

from ectopy import Settings, activation_figure, build_subject, leads_figure, simulate_protocol

settings = Settings(resolution_mm=1.5, window_ms=600, placements=1)
subject = build_subject(0, settings)
leads = ["free-wall", "anteroseptal-1", "rv-apex", "mitral-posterior"]
response = simulate_protocol(subject, "free-wall", settings, leads)

for name, signal in response.leads.items():
    steepest_ms = np.diff(signal).argmin() - 50  # time 0 is at sample 50
    print(f"{name}: an R wave of {signal[: 51 + steepest_ms].max():.1f} mV, until {steepest_ms} ms")

leads_figure(response.leads).savefig("electrograms.png")
maps = {"free-wall": response.repolarisation_ms[0]}
activation_figure(subject.heart, maps, "repolarisation").savefig("repolarisation.png")
