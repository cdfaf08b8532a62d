"""How subjects differ: a range for each trait, and an even design over those ranges."""

import zlib
from collections.abc import Mapping
from dataclasses import fields
from statistics import NormalDist
from typing import Annotated, Any, TypeVar, cast

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict

Range = tuple[float, float]
_Part = TypeVar("_Part")

# How a trait correlates with being a woman and with the body mass index. Those with sex are the
# published differences of the means, over twice the SD; those with BMI are from ANSUR II for the
# chest's size, and otherwise assumed, with the published sign.
CORRELATIONS = {
    "size": (-0.45, 0.2),
    "lv_wall_mm": (-0.45, 0.2),
    "rv_wall_mm": (-0.3, 0.1),
    "elevation_deg": (0.2, -0.4),
    "width_mm": (-0.45, 0.6),
    "depth_mm": (-0.45, 0.75),
    "chest_wall_mm": (0.2, 0.7),
    "fat_mm": (0.35, 0.75),
    "heart_height_mm": (0.2, 0.3),
}
_NORMAL = NormalDist()
_USUAL_BMI = NormalDist(26.5, 3.8)


def _within(low: float, high: float) -> Any:
    """A range, or one number to fix the trait, that must lie between `low` and `high`."""

    def check(span: Range) -> Range:
        if not low <= span[0] <= span[1] <= high:
            raise ValueError(f"give a number or a rising pair, between {low:g} and {high:g}")
        return span

    def widen(value: object) -> object:
        return (value, value) if isinstance(value, int | float | np.number) else value

    return BeforeValidator(widen), AfterValidator(check)


def about(mean: float, sd: float) -> Range:
    """The range whose even draws have this mean and SD."""
    return round(mean - 3**0.5 * sd, 4), round(mean + 3**0.5 * sd, 4)


class Population(BaseModel):
    """The `[population]` table of a study file. docs/population.md gives each trait's source."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    # The person. These two move the traits in CORRELATIONS within their ranges.
    female: Annotated[Range, *_within(0, 1)] = (0, 1)
    bmi: Annotated[Range, *_within(15, 45)] = about(26.5, 3.8)

    # The heart's shape and pose; imported hearts keep their own.
    size: Annotated[Range, *_within(0.8, 1.25)] = about(1, 0.065)
    elongation: Annotated[Range, *_within(0.85, 1.15)] = about(1.03, 0.05)
    lv_wall_mm: Annotated[Range, *_within(5, 14)] = about(8, 1.1)
    apex_wall_share: Annotated[Range, *_within(0.5, 1)] = about(0.68, 0.04)
    rv_wall_mm: Annotated[Range, *_within(2.8, 6)] = about(3.5, 0.4)
    rv_size: Annotated[Range, *_within(0.8, 1.25)] = about(0.988, 0.06)
    rvot_length_mm: Annotated[Range, *_within(-11, 12)] = about(-5, 3)
    rvot_shift_mm: Annotated[Range, *_within(-10, 12)] = about(2.9, 3)
    rvot_forward_mm: Annotated[Range, *_within(-9, 10)] = about(-3.6, 1.5)
    aortic_tilt_deg: Annotated[Range, *_within(-12, 15)] = about(-4, 4)
    azimuth_deg: Annotated[Range, *_within(10, 75)] = about(45, 7)
    elevation_deg: Annotated[Range, *_within(0, 60)] = about(29, 9)
    roll_deg: Annotated[Range, *_within(-40, 40)] = about(3.3, 8)

    # The LV's fibres, at the endocardium; at the epicardium they lean as far the other way.
    lv_helix_deg: Annotated[Range, *_within(30, 90)] = about(76, 5)

    # The torso, and the heart's place in it.
    width_mm: Annotated[Range, *_within(260, 440)] = about(305, 22)
    depth_mm: Annotated[Range, *_within(170, 320)] = about(223, 24)
    chest_wall_mm: Annotated[Range, *_within(10, 45)] = about(24, 5.1)
    fat_mm: Annotated[Range, *_within(0, 35)] = about(9.1, 3.5)
    mediastinum_mm: Annotated[Range, *_within(25, 110)] = about(76, 8)
    diaphragm_mm: Annotated[Range, *_within(0, 70)] = about(36, 7)
    heart_left_mm: Annotated[Range, *_within(0, 65)] = about(28, 11)
    heart_gap_mm: Annotated[Range, *_within(0, 25)] = about(8, 1.5)
    heart_height_mm: Annotated[Range, *_within(-50, 60)] = about(-1.5, 12)

    # How far the subject's own chest electrodes lie from their landmarks.
    v1_v2_up_mm: Annotated[Range, *_within(-60, 70)] = about(12, 16)
    v4_v6_up_mm: Annotated[Range, *_within(-60, 60)] = about(-16, 14)
    v4_v6_left_mm: Annotated[Range, *_within(-50, 50)] = about(12.2, 13)
    electrode_scatter_mm: Annotated[Range, *_within(0, 20)] = (5, 5)

    # Conductivities, S/m.
    sigma_chest: Annotated[Range, *_within(0.05, 0.6)] = about(0.244, 0.025)
    sigma_skeletal_muscle: Annotated[Range, *_within(0.05, 0.6)] = about(0.294, 0.037)
    sigma_fat: Annotated[Range, *_within(0.01, 0.3)] = about(0.0501, 0.008)
    sigma_myocardium: Annotated[Range, *_within(0.05, 0.7)] = about(0.218, 0.02)
    sigma_blood: Annotated[Range, *_within(0.2, 1)] = about(0.67, 0.05)
    sigma_lung: Annotated[Range, *_within(0.02, 0.3)] = about(0.06, 0.018)
    sigma_liver: Annotated[Range, *_within(0.02, 0.3)] = about(0.149, 0.02)
    sigma_bone: Annotated[Range, *_within(0.005, 0.3)] = (0.02, 0.02)
    sigma_scar: Annotated[Range, *_within(0.005, 1)] = (0.38, 0.38)
    sigma_intracellular: Annotated[Range, *_within(0.05, 0.6)] = about(0.27, 0.02)
    intracellular_anisotropy: Annotated[Range, *_within(1, 14)] = about(5.7, 0.8)

    # Conduction in the muscle, m/s.
    speed_along: Annotated[Range, *_within(0.4, 1.1)] = about(0.72, 0.05)
    speed_across: Annotated[Range, *_within(0.2, 0.7)] = about(0.5, 0.039)
    seam_speed_share: Annotated[Range, *_within(0.3, 1)] = about(0.712, 0.05)
    lv_layer_speed: Annotated[Range, *_within(0.4, 2.2)] = about(1.16, 0.18)
    rv_layer_speed: Annotated[Range, *_within(0.4, 2.2)] = about(1.61, 0.15)
    layer_anisotropy: Annotated[Range, *_within(1, 3)] = about(2.6, 0.1)
    rv_septum_layer_share: Annotated[Range, *_within(0, 1)] = about(0.412, 0.08)
    mitral_smooth_mm: Annotated[Range, *_within(-10, 55)] = about(0, 3.9)
    tricuspid_smooth_mm: Annotated[Range, *_within(-10, 55)] = about(12, 4)
    aortic_smooth_mm: Annotated[Range, *_within(-10, 55)] = about(25, 5.4)
    pulmonary_smooth_mm: Annotated[Range, *_within(-10, 55)] = about(10.1, 5.2)
    border_zone_speed_share: Annotated[Range, *_within(0.3, 1)] = (0.5, 0.5)

    # The Purkinje network.
    purkinje_speed: Annotated[Range, *_within(0.5, 5)] = about(1.29, 0.12)
    purkinje_winding: Annotated[Range, *_within(1, 10)] = about(4.16, 0.4)
    junction_delay_ms: Annotated[Range, *_within(0, 1000)] = about(16.4, 2)
    junction_spacing_mm: Annotated[Range, *_within(7, 40)] = about(22, 1.5)
    lv_entry_gap_mm: Annotated[Range, *_within(0, 150)] = about(16.2, 4.3)
    lvot_gap_mm: Annotated[Range, *_within(0, 60)] = about(12.6, 3.9)
    rvot_gap_mm: Annotated[Range, *_within(0, 70)] = about(22, 4.1)
    mitral_gap_mm: Annotated[Range, *_within(0, 55)] = about(7, 4)
    septal_fascicle_height: Annotated[Range, *_within(0, 1)] = about(0.402, 0.05)
    septal_fascicle_mm: Annotated[Range, *_within(5, 300)] = about(40, 4.7)
    anterior_fascicle_height: Annotated[Range, *_within(0, 1)] = about(0.848, 0.05)
    anterior_fascicle_deg: Annotated[Range, *_within(0, 180)] = about(88, 12)
    anterior_fascicle_mm: Annotated[Range, *_within(5, 300)] = about(39, 3)
    posterior_fascicle_height: Annotated[Range, *_within(0, 1)] = about(0.551, 0.05)
    posterior_fascicle_deg: Annotated[Range, *_within(-180, 0)] = about(-86, 12)
    posterior_fascicle_mm: Annotated[Range, *_within(5, 300)] = about(60, 3.2)
    right_septal_mm: Annotated[Range, *_within(5, 300)] = about(68, 6)
    right_bundle_mm: Annotated[Range, *_within(5, 300)] = about(62, 3)

    # Repolarisation: g_Ks at the epicardium over the endocardium, and at the apex over the base.
    g_ks: Annotated[Range, *_within(0.5, 3)] = about(1.5, 0.19)
    transmural_g_ks: Annotated[Range, *_within(0.5, 6)] = about(2.07, 0.2)
    apicobasal_g_ks: Annotated[Range, *_within(0.5, 3)] = about(1.4, 0.12)

    # The focus, drawn anew for each beat.
    focus_shift_mm: Annotated[Range, *_within(0, 12)] = (0, 6)
    focus_depth_mm: Annotated[Range, *_within(0, 10)] = (0, 4)
    focus_radius_mm: Annotated[Range, *_within(0.1, 10)] = (2.8, 3.8)

    def subject(self, seed: int, number: int | None) -> dict[str, float]:
        """The traits of subject `number`; for None, an imported heart's, in the ranges' middles.

        Each 16 subjects in a row form a Latin hypercube: they take each sixteenth of every range
        once, and each four of them take each quarter once. A trait in CORRELATIONS does so only in
        the part that sex and BMI leave open. No subject depends on how many follow.
        """
        spans = {name: span for name, span in self if not name.startswith("focus_")}
        shares = {name: 0.5 if number is None else _stratum(seed, name, number) for name in spans}
        if number is not None:
            shares["female"] = round(shares["female"])

        def value(name: str) -> float:
            return float(np.interp(shares[name], (0, 1), spans[name]))

        causes = 2 * value("female") - 1, _USUAL_BMI.zscore(value("bmi"))
        for name, weights in CORRELATIONS.items():
            own = np.sqrt(1 - np.dot(weights, weights)) * _NORMAL.inv_cdf(shares[name])
            shares[name] = _NORMAL.cdf(np.dot(weights, causes) + own)
        return {name: value(name) for name in spans}

    def focus(self, random: np.random.Generator) -> dict[str, float]:
        """The traits of one beat."""
        return {
            name: float(random.uniform(*span)) for name, span in self if name.startswith("focus_")
        }


def from_traits(kind: type[_Part], traits: Mapping[str, float]) -> _Part:
    """The dataclass `kind`, whose fields are all traits."""
    return kind(**{field.name: traits[field.name] for field in fields(cast(Any, kind))})


def seeded(seed: int, *names: object) -> np.random.Generator:
    """A stream of random numbers that belongs to a seed and some names."""
    return np.random.default_rng([seed, *(zlib.crc32(str(name).encode()) for name in names)])


def _stratum(seed: int, trait: str, number: int) -> float:
    block, place = divmod(number, 16)
    group, member = divmod(place, 4)
    quarters, parts = seeded(seed, trait, block).random((2, 4, 4)).argsort(axis=2)
    quarter = quarters[group, member]
    return (4 * quarter + parts[quarter, group] + seeded(seed, trait, block, place).random()) / 16
