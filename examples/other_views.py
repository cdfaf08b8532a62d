"""See one beat from the back, in Frank's leads, and with the heart turned, solving it once.

Run it as `python other_views.py`. It writes a picture in the current folder.
"""

from matplotlib.figure import Figure

from ectopy import Population, Settings, build_subject, simulate_protocol

settings = Settings(resolution_mm=2.0, window_ms=450, placements=1)
subject = build_subject(0, settings)
response = simulate_protocol(subject, "sinus", settings, ["V7", "V8", "V9", "X", "Y", "Z"])

figure = Figure((11, 3.6), layout="constrained")
back, loop, poses = figure.subplots(1, 3)
for name in ("V7", "V8", "V9"):
    back.plot(response.leads[name], label=name)
loop.plot(response.leads["X"], response.leads["Y"], "k")
for elevation_deg in (10, 30, 50):
    pose = settings.model_copy(update={"population": Population(elevation_deg=elevation_deg)})
    lead_iii = response.seen_in(build_subject(0, pose))[0, 2]
    poses.plot(lead_iii, label=f"apex {elevation_deg}° down")
    print(f"apex {elevation_deg}° down: the T wave in III has {lead_iii[200:].sum():.1f} mV ms")

back.set(title="Posterior leads", xlabel="ms", ylabel="mV")
loop.set(title="Frank's frontal loop", xlabel="X, mV", ylabel="Y, mV")
loop.axis("equal")
loop.invert_yaxis()
poses.set(title="Lead III in three poses", xlabel="ms", ylabel="mV")
back.legend()
poses.legend()
figure.savefig("other-views.png")
