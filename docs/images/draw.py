"""Draw the manual's pictures of hearts and beats, from built-in hearts, into this folder."""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from ectopy.ecg.recording import Recording
from ectopy.locating.locator import locate
from ectopy.report.hearts import heart_figure, sites_figure
from ectopy.report.location import location_figure
from ectopy.report.page import SIDE_COLOURS
from ectopy.report.traces import Trace, twelve_lead_figure
from ectopy.report.waves import activation_figure, torso_figure
from ectopy.sim.beat import simulate_beat
from ectopy.sim.settings import Settings
from ectopy.sim.subject import build_subject


def save(figure: Figure, name: str) -> None:
    """In 256 colours, which keeps the repository small."""
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=85)
    picture = Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2)
    picture.save(Path(__file__).with_name(name), optimize=True)


settings = Settings()
subject = build_subject(0, settings)
beats = {site: simulate_beat(subject, site, settings) for site in ("anteroseptal-1", "lcc")}
maps = {site: beat.activation_ms for site, beat in beats.items()}
traces = [Trace(b.ecg[0], SIDE_COLOURS[b.side], f"{site} ({b.side})") for site, b in beats.items()]

save(heart_figure(subject.heart), "heart.png")
save(sites_figure(subject.heart), "sites.png")
save(torso_figure(subject), "torso.png")
save(activation_figure(subject.heart, maps), "activation.png")
save(twelve_lead_figure(traces), "ecg.png")
save(location_figure(locate(Recording(beats["anteroseptal-1"].ecg[0], 1000), 0)), "locate.png")
