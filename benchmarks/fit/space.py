"""What the fit may change: each trait's mean within these bounds, and some traits' SDs."""

from dataclasses import dataclass

import numpy as np

from ectopy.sim.population import Population, about

# The bounds of the mean, near the sources in docs/population.md; then the bounds of the SD, where
# none is published.
SEARCHED = {
    "size": ((1, 1.08),),
    "elongation": ((0.95, 1.05),),
    "lv_wall_mm": ((8, 9.5),),
    "apex_wall_share": ((0.6, 0.8),),
    "rv_wall_mm": ((3.5, 5),),
    "rv_size": ((0.92, 1.08),),
    "rvot_length_mm": ((-5, 4),),
    "rvot_shift_mm": ((-4, 5),),
    "rvot_forward_mm": ((-4, 4),),
    "aortic_tilt_deg": ((-4, 5),),
    "azimuth_deg": ((40, 46),),
    "elevation_deg": ((26, 29),),
    "roll_deg": ((-8, 14),),
    "lv_helix_deg": ((60, 76),),
    "width_mm": ((305, 365),),
    "depth_mm": ((220, 250),),
    "chest_wall_mm": ((19, 33), (4.5, 6.8)),
    "fat_mm": ((6.5, 11),),
    "mediastinum_mm": ((45, 76),),
    "diaphragm_mm": ((15, 42),),
    "heart_left_mm": ((25, 39),),
    "heart_gap_mm": ((2.6, 9),),
    "heart_height_mm": ((-16, 10),),
    "v1_v2_up_mm": ((12, 20),),
    "v4_v6_up_mm": ((-16, 0),),
    "v4_v6_left_mm": ((0, 16),),
    "electrode_scatter_mm": ((5, 10),),
    "sigma_chest": ((0.2, 0.25),),
    "sigma_skeletal_muscle": ((0.16, 0.33),),
    "sigma_fat": ((0.025, 0.06),),
    "sigma_myocardium": ((0.14, 0.4),),
    "sigma_lung": ((0.06, 0.12),),
    "sigma_liver": ((0.07, 0.17),),
    "sigma_intracellular": ((0.17, 0.34),),
    "intracellular_anisotropy": ((5.7, 10),),
    "speed_along": ((0.58, 0.72), (0.045, 0.07)),
    "speed_across": ((0.32, 0.5), (0.032, 0.05)),
    "seam_speed_share": ((0.55, 0.91),),
    "lv_layer_speed": ((0.7, 1.6), (0.11, 0.2)),
    "rv_layer_speed": ((0.9, 1.68), (0.11, 0.2)),
    "layer_anisotropy": ((1.2, 2.6),),
    "rv_septum_layer_share": ((0.15, 0.85),),
    "mitral_smooth_mm": ((0, 38), (2, 6)),
    "tricuspid_smooth_mm": ((0, 12),),
    "aortic_smooth_mm": ((5, 38), (2, 8)),
    "pulmonary_smooth_mm": ((3, 30), (2, 7)),
    "purkinje_speed": ((1.25, 1.9), (0.08, 0.22)),
    "purkinje_winding": ((1.8, 7),),
    "junction_delay_ms": ((7, 18),),
    "junction_spacing_mm": ((10, 22),),
    "lv_entry_gap_mm": ((11, 45), (3, 6)),
    "lvot_gap_mm": ((10, 40), (2, 6)),
    "rvot_gap_mm": ((10, 40), (2, 6)),
    "mitral_gap_mm": ((7, 28),),
    "septal_fascicle_height": ((0.35, 0.68),),
    "septal_fascicle_mm": ((25, 45), (2, 10)),
    "anterior_fascicle_height": ((0.55, 0.85),),
    "anterior_fascicle_deg": ((55, 135),),
    "anterior_fascicle_mm": ((32, 65), (3, 14)),
    "posterior_fascicle_height": ((0.28, 0.6),),
    "posterior_fascicle_deg": ((-135, -45),),
    "posterior_fascicle_mm": ((35, 70), (3, 14)),
    "right_septal_mm": ((40, 80),),
    "right_bundle_mm": ((45, 85), (3, 14)),
    "g_ks": ((1, 2), (0.1, 0.28)),
    "transmural_g_ks": ((1.8, 2.6),),
}
MEANS = list(SEARCHED)
SDS = [name for name, bounds in SEARCHED.items() if len(bounds) > 1]
LOW, HIGH = np.array([SEARCHED[n][0] for n in MEANS] + [SEARCHED[n][1] for n in SDS], float).T
TRAITS = [name for name, _ in Population() if not name.startswith("focus_")]


@dataclass(frozen=True)
class Point:
    """A population, as the share of its bounds at which each mean and SD lies."""

    shares: np.ndarray

    @classmethod
    def of(cls, population: Population) -> "Point":
        spans = dict(population)
        values = [np.mean(spans[n]) for n in MEANS] + [np.ptp(spans[n]) / 12**0.5 for n in SDS]
        return cls(((values - LOW) / (HIGH - LOW)).clip(0, 1))

    def spans(self) -> dict[str, tuple[float, float]]:
        """The range of every trait."""
        spans, values = dict(Population()), LOW + self.shares * (HIGH - LOW)
        sds = dict(zip(SDS, values[len(MEANS) :], strict=True))
        for name, mean in zip(MEANS, values, strict=False):
            half = 3**0.5 * sds[name] if name in sds else np.ptp(spans[name]) / 2
            spans[name] = mean - half, mean + half
        return spans

    def table(self) -> str:
        """The searched ranges, as a study file's table."""
        spans = {name: about(np.mean(s), np.ptp(s) / 12**0.5) for name, s in self.spans().items()}
        return "\n".join(["[population]", *(f"{n} = {list(map(float, spans[n]))}" for n in MEANS)])
