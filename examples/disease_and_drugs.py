"""Give one heart a bundle branch block, a scar and two drugs, and compare its sinus beats.

Run it as `python disease_and_drugs.py`. It writes a picture in the current folder.
"""

from matplotlib.figure import Figure

from ectopy import LEADS, build_subject, load_study, simulate_beat

inferior = {"ventricle": "left", "apicobasal": 0.5, "rotation_deg": -100}
changes = {
    "healthy": {},
    "left bundle block": {"population": {"left_bundle_delay_ms": 200}},
    "right bundle block": {"population": {"right_bundle_delay_ms": 200}},
    "inferior scar": {"scars": [{"coordinates": inferior, "radius_mm": 30, "border_mm": 4}]},
    "g_na = 0.5": {"population": {"g_na": 0.5}},
    "g_kr = 0.2": {"population": {"g_kr": 0.2}},
}
ecgs = {}
for name, keys in changes.items():
    settings = load_study(solver="eikonal", resolution_mm=2.0, window_ms=550, **keys).settings
    beat = simulate_beat(build_subject(0, settings), "sinus", settings)
    ecgs[name] = dict(zip(LEADS, beat.ecg[0], strict=True))
    print(f"{name}: QRS {beat.qrs[0, 1] - beat.qrs[0, 0]} ms")

figure = Figure((11, 6.5), layout="constrained")
rows = figure.subplots(4, 5, sharex=True, sharey="row")
for panels, lead in zip(rows, ("aVF", "V1", "V6", "V6"), strict=True):
    panels[0].set_ylabel(f"{lead}, mV")
    for panel, name in zip(panels, list(changes)[1:], strict=True):
        panel.plot(ecgs["healthy"][lead], color="darkgrey")
        panel.plot(ecgs[name][lead], color="tab:red")
        panel.set_title(name if lead == "aVF" else "")
rows[-1, 0].set(ylim=(-0.4, 0.3), ylabel="V6's T wave, mV")
figure.supxlabel("ms; the healthy heart is grey", fontsize=10)
figure.savefig("disease-and-drugs.png")
