"""The heart on the page of `predict --report`."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from ectopy import Recording, predict, write_prediction_report
from ectopy.datasets.strips import rhythm_strip
from ectopy.locating.library import average_heart
from ectopy.meshes.heart import REGIONS
from ectopy.origins import ORIGINS
from ectopy.report.chart import average_chart
from ectopy.report.located import origins_figure
from tests.synthetic import made_up_beat


def test_the_shipped_chart_is_of_the_present_average_heart():
    """If not, run `python -m ectopy.report.chart`."""
    chart, heart = average_chart(), average_heart()
    assert tuple(chart.regions) == REGIONS
    sites = {origin.region: heart.sites[name] for name, origin in ORIGINS.items()}
    assert chart.sites_mm == pytest.approx(np.array([sites[name] for name in REGIONS]), abs=5)


@pytest.mark.parametrize(("region", "panel"), [("free-wall", 0), ("mitral-posterior", 2)])
def test_a_likely_region_is_red_from_its_own_side(region, panel):
    figure = origins_figure({region: 0.9, "one of the user's": 0.1})
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    picture = np.asarray(canvas.buffer_rgba(), int)[:, :900]
    red = [(part[..., 0] > part[..., 1] + 50).sum() for part in np.split(picture, 3, axis=1)]
    assert red[panel] > max(300, 5 * red[2 - panel])
    assert region in [text.get_text() for text in figure.axes[panel].texts]


def test_the_page_needs_neither_vtk_nor_a_solver():
    code = (
        "import sys, ectopy.report.prediction as page;"
        "page.origins_figure({'crux': 1}); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"vtkmodules", "numba", "ectopy.sim"} & set(loaded)


def test_the_page_of_a_prediction_shows_its_origins(tmp_path):
    found = predict(Recording(rhythm_strip(made_up_beat(4.4, 0.3, 150, 650), None), 1000))
    answer = replace(found.answers[0], p_outflow=0.8, origins={"LCC": 0.8, "crux": 0.2})
    write_prediction_report(replace(found, answers=[answer]), tmp_path / "r.html")
    assert '<img alt="The likeliest origins"' in (tmp_path / "r.html").read_text()
