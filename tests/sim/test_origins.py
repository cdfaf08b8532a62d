"""The sites outside the outflow tracts against their published ECGs, and foci anywhere."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from ectopy.cluster.generate import generate
from ectopy.datasets.file import read_dataset
from ectopy.ecg.leads import LEADS
from ectopy.errors import InputError
from ectopy.origins import ORIGINS, OTHER, OTHER_SITES
from ectopy.sim.beat import simulate_beat
from ectopy.sim.ectopic import ectopic_stimulus
from ectopy.sim.settings import Settings
from ectopy.sim.sites import check_sites, focus_names
from ectopy.sim.subject import build_subject, make_heart
from ectopy.studies.study import load_study
from ectopy.ventricles import side_of

QUICK = {"solver": "eikonal", "resolution_mm": 2, "torso_resolution_mm": 9, "placements": 1}
SETTINGS = Settings(**QUICK)
HEARTS = range(4)  # which take each quarter of each trait's range once


@cache
def subject(number):
    return build_subject(number, SETTINGS)


class Reading:
    """A site's QRS as a cardiologist reads it: each measure is the median over the hearts."""

    def __init__(self, site):
        beats = [simulate_beat(subject(number), site, SETTINGS) for number in HEARTS]
        assert {(beat.side, beat.region) for beat in beats} == {(OTHER, site)}
        complexes = [beat.ecg[0, :, slice(*beat.qrs[0])] for beat in beats]

        def by_lead(measure):
            return dict(zip(LEADS, np.median([measure(x) for x in complexes], axis=0), strict=True))

        self.ms = np.median([x.shape[1] for x in complexes])
        self.r, self.s = by_lead(lambda x: x.max(axis=1)), by_lead(lambda x: -x.min(axis=1))
        self.area = by_lead(lambda x: x.sum(axis=1))
        self.first_r = by_lead(lambda x: x[:, :45].max(axis=1))
        self.rbbb = self.area["V1"] > 0
        self.inferior = min(self.area["II"], self.area["III"]) > 0
        self.superior = max(self.area["III"], self.area["aVF"]) < 0
        self.leftward = self.area["I"] > 0

    def upright(self, *leads):
        return all(self.r[lead] > self.s[lead] for lead in leads)


read = cache(Reading)
SIGNATURES = {
    # Ban et al. 2014: R in I and aVL, QS in V1 and aVR.
    "para-hisian": lambda q: (
        q.upright("I", "II", "aVL"),
        q.s["I"] < 0.1 * q.r["I"],
        q.r["V1"] < 0.2 * q.s["V1"],
        q.r["aVR"] < 0.1 * q.s["aVR"],
    ),
    # Tada et al. 2007: positive in I and aVL. V1 is QS from the septum and rS from the free wall,
    # whose transition comes later.
    "tricuspid-septal": lambda q: (q.upright("I", "aVL"), not q.rbbb, q.first_r["V1"] < 0.05),
    "tricuspid-lateral": lambda q: (
        q.upright("I", "aVL"),
        not q.rbbb,
        q.first_r["V1"] > read("tricuspid-septal").first_r["V1"],
        not any(q.upright(lead) for lead in ("V1", "V2")),
        q.area["V3"] < read("tricuspid-septal").area["V3"],
    ),
    # Tada et al. 2005: an early transition and an S in V6; the inferior leads tell front from back.
    "mitral-anterolateral": lambda q: (q.rbbb, q.upright("V2", "V3"), q.inferior, q.s["V6"] > 0.03),
    "mitral-posterior": lambda q: (q.rbbb, q.upright("V2", "V3"), q.superior, q.s["V6"] > 0.03),
    # Good et al. 2008: RBBB, wider from the muscles (150 ± 15 ms) than the fascicles (127 ± 11).
    "papillary-anterolateral": lambda q: (
        q.rbbb,
        q.area["III"] > 0,
        not q.leftward,
        not q.upright("V6"),
        q.ms > read("fascicle-anterior").ms + 10,
    ),
    "papillary-posteromedial": lambda q: (
        q.rbbb,
        q.superior,
        not q.upright("V6"),
        q.ms > read("fascicle-posterior").ms + 10,
    ),
    "fascicle-anterior": lambda q: (q.upright("V1"), q.inferior, not q.leftward),
    "fascicle-posterior": lambda q: (q.rbbb, q.superior, q.upright("aVR"), not q.upright("V6")),
    # Sadek et al. 2015: LBBB, a left superior axis, and a transition after V4; as in apical pacing.
    "moderator-band": lambda q: (not q.rbbb, q.superior, q.leftward, not q.upright("V4")),
    "rv-apex": lambda q: (not q.rbbb, q.superior, q.leftward, not q.upright("V4")),
    # Kawamura et al. 2014: a left superior axis, and R over S in V2 after a lower V1.
    "crux": lambda q: (q.superior, q.leftward, q.upright("V2"), q.area["V1"] < q.area["V2"]),
}


@pytest.mark.parametrize("site", OTHER_SITES)
def test_a_site_has_its_published_signature(site):
    facts = SIGNATURES[site](read(site))
    assert [number for number, holds in enumerate(facts) if not holds] == []


@pytest.mark.xfail(strict=True, reason="it is at V3; Tada et al. 2007 mostly found it later")
def test_a_beat_from_the_lateral_tricuspid_ring_has_its_transition_after_v3():
    assert not read("tricuspid-lateral").upright("V3")


def test_a_para_hisian_beat_has_ii_well_over_iii():
    # 4.2 ± 2.0 times in Ban et al. 2014
    assert read("para-hisian").r["II"] > 2 * read("para-hisian").r["III"]


@pytest.mark.xfail(
    strict=True, reason="about 150 ms by a delineator that reads wide; published: 116 ± 8"
)
def test_a_beat_from_the_anterior_fascicle_is_narrow():
    assert read("fascicle-anterior").ms < 140


def test_a_fascicular_beat_leaves_the_network_in_the_lv_first_and_in_the_rv_later():
    one = subject(0)
    stimuli, _ = ectopic_stimulus(one.heart, one.tissue, "fascicle-posterior", SETTINGS)
    starts_mm = one.heart.grid.nodes_mm[[stimulus.nodes[0] for stimulus in stimuli]]
    in_rv = one.heart.coordinates.ventricle[one.heart.voxels_at(starts_mm)] == 1
    # Back to the bundle of His, and down the right bundle: two H-V intervals of 35 ms or more.
    assert min(s.start_ms for s, right in zip(stimuli, in_rv, strict=True) if right) > 70
    assert len(stimuli) > 0.95 * len(one.sinus_stimuli)
    first = min(stimuli, key=lambda stimulus: stimulus.start_ms)
    place = one.heart.coordinates[one.heart.voxels_at(one.heart.grid.nodes_mm[first.nodes])]
    assert (first.start_ms, place.ventricle.max()) == (0, 0)
    assert -130 < place.rotation_deg.mean() < -20


@pytest.mark.slow
def test_foci_fill_both_ventricles_and_carry_their_place(tmp_path):
    study = load_study(hearts=1, foci=60, sinus=False, **QUICK)
    data = read_dataset(generate(study, tmp_path / "foci.h5", workers=1))
    assert len(set(data.site)) == len(data) == 60
    assert [side_of(region) for region in data.region] == list(data.side)
    assert 0.6 < (data.side == OTHER).mean() < 1
    assert 0.25 < data.parameters["focus_ventricle"].mean() < 0.6
    assert data.parameters["focus_apicobasal"][data.side != OTHER].min() > 0.65
    points = np.transpose([data.parameters[f"focus_{axis}_mm"] for axis in "xyz"])
    muscle = subject(0).heart.muscle_mm[::20]
    assert np.linalg.norm(muscle[:, None] - points, axis=2).min(axis=1).max() < 25
    assert load_study(tmp_path / "foci.h5").all_sites == study.all_sites


def test_foci_replace_the_usual_sites_but_stand_beside_those_asked_for(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text('sites = ["lcc"]\nfoci = 1')
    assert load_study(path).all_sites == ("lcc", "focus-0000")
    assert load_study(path, foci=2).all_sites == ("focus-0000", "focus-0001")
    assert load_study(foci=1, sites=["crux"]).all_sites == ("crux", "focus-0000")
    assert len(load_study(foci=0).all_sites) == 12


@pytest.mark.parametrize("foci", ["-1", "10000", "2.5", "true", '"many"'])
def test_a_number_of_foci_that_cannot_be_is_refused(tmp_path, foci):
    (tmp_path / "study.toml").write_text(f"foci = {foci}")
    with pytest.raises(InputError, match="foci"):
        load_study(tmp_path / "study.toml")


def test_a_site_by_its_coordinates_lands_where_they_were_read():
    heart = subject(0).heart
    sites = {}
    for name in ("free-wall", "mitral-posterior"):
        place = heart.coordinates[heart.voxels_at(heart.sites[name][None])].columns()
        keys = {key: float(values[0]) for key, values in place.items() if key != "outflow"}
        keys["ventricle"] = ("left", "right")[int(keys["ventricle"])]
        sites[f"as-{name}"] = {"coordinates": keys, "side": OTHER}
    placed = make_heart(0, Settings(**QUICK, custom_sites=sites)).sites
    for name in ("free-wall", "mitral-posterior"):
        assert placed[f"as-{name}"] == pytest.approx(heart.sites[name], abs=1.5)


def test_a_site_is_given_in_one_way_only():
    place = {"ventricle": "left", "apicobasal": 0.5, "rotation_deg": 0}
    settings = Settings(custom_sites={"mine": {"coordinates": place, "near": "lcc"}})
    with pytest.raises(InputError, match="near or coordinates, not both"):
        check_sites([], settings)


def test_a_focus_has_the_labels_of_where_it_lies():
    settings, heart = Settings(**QUICK, foci=3), subject(0).heart
    foci = dict(
        zip(focus_names(settings), ("free-wall", "summit", "mitral-posterior"), strict=True)
    )
    heart = replace(heart, sites=heart.sites | {f: heart.sites[site] for f, site in foci.items()})
    one = replace(subject(0), heart=heart, settings=settings)
    for focus, site in foci.items():
        beat = simulate_beat(one, focus, settings)
        assert beat.side == ORIGINS[site].side
        assert beat.parameters["focus_x_mm"] == one.heart.sites[focus][0]
        assert beat.parameters["focus_ventricle"] == (site == "free-wall")
