"""How subjects differ: a range for each trait, and an even design over those ranges."""

import logging
import zlib
from collections.abc import Container, Mapping
from dataclasses import fields
from statistics import NormalDist
from typing import Annotated, Any, TypeVar, cast

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, model_validator

log = logging.getLogger(__name__)

Range = tuple[float, float]
_Part = TypeVar("_Part")

# How a trait correlates with others, which are independent. Those with sex are the published
# differences of the means, over twice the SD; those with BMI are from ANSUR II for the chest's
# size, and otherwise assumed, with the published sign. The outflow tracts' are from 19 CT hearts.
CORRELATIONS = {
    "size": {"female": -0.45, "bmi": 0.2},
    "lv_wall_mm": {"female": -0.45, "bmi": 0.2},
    "rv_wall_mm": {"female": -0.3, "bmi": 0.1},
    "rvot_width": {"rvot_length_mm": -0.6, "rv_size": 0.47},
    "rvot_forward_mm": {"rvot_length_mm": -0.56},
    "pulmonary_tilt_deg": {"rvot_length_mm": 0.76},
    "aortic_tilt_deg": {"rvot_length_mm": 0.47},
    "elevation_deg": {"female": 0.2, "bmi": -0.4},
    "width_mm": {"female": -0.45, "bmi": 0.6},
    "depth_mm": {"female": -0.45, "bmi": 0.75},
    "chest_wall_mm": {"female": 0.2, "bmi": 0.7},
    "fat_mm": {"female": 0.35, "bmi": 0.75},
    "heart_height_mm": {"female": 0.2, "bmi": 0.3},
}
# Traits of earlier releases, and what has taken their place.
REPLACED = {
    "lv_entry_gap_mm": "lvot_gap_mm and purkinje_refractory_ms",
    "septal_fascicle_mm": "septal_start_ms, and left_bundle_delay_ms for a block",
    "anterior_fascicle_mm": "anterior_start_ms",
    "posterior_fascicle_mm": "posterior_start_ms",
    "right_septal_mm": "right_start_ms, as the right bundle now has one end",
    "right_bundle_mm": "right_start_ms, and right_bundle_delay_ms for a block",
}
_NORMAL = NormalDist()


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
    """The `[population]` table of a study file. docs/traits.md gives each trait's source."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True
    )

    # The person. These two move the traits in CORRELATIONS within their ranges.
    female: Annotated[Range, *_within(0, 1)] = (0, 1)
    bmi: Annotated[Range, *_within(15, 45)] = about(26.5, 3.8)

    # The heart's shape, as measured in hearts from CT. Imported hearts keep their own.
    size: Annotated[Range, *_within(0.8, 1.25)] = about(1, 0.066)
    elongation: Annotated[Range, *_within(0.85, 1.15)] = about(0.99, 0.042)
    lv_wall_mm: Annotated[Range, *_within(5, 14)] = about(9.5, 1.2)
    apex_wall_share: Annotated[Range, *_within(0.5, 1)] = about(0.6, 0.04)
    rv_wall_mm: Annotated[Range, *_within(2.8, 6)] = about(4, 0.35)
    rv_size: Annotated[Range, *_within(0.7, 1.3)] = about(1, 0.167)
    rvot_width: Annotated[Range, *_within(0.85, 1.15)] = about(1.01, 0.07)
    rvot_length_mm: Annotated[Range, *_within(-12, 13)] = about(0.8, 6.7)
    rvot_shift_mm: Annotated[Range, *_within(-10, 12)] = about(-0.3, 3.6)
    rvot_forward_mm: Annotated[Range, *_within(-9, 10)] = about(-0.3, 2.7)
    pulmonary_tilt_deg: Annotated[Range, *_within(-15, 15)] = about(0.9, 6.9)
    aortic_tilt_deg: Annotated[Range, *_within(-15, 15)] = about(-4.3, 5)

    # Its pose.
    azimuth_deg: Annotated[Range, *_within(10, 75)] = about(40, 7)
    elevation_deg: Annotated[Range, *_within(0, 60)] = about(32, 9)
    roll_deg: Annotated[Range, *_within(-40, 40)] = about(5, 8)

    # The LV's fibres, at the endocardium; at the epicardium they lean as far the other way.
    lv_helix_deg: Annotated[Range, *_within(30, 90)] = about(60, 5)

    # The torso, and the heart's place in it.
    width_mm: Annotated[Range, *_within(260, 440)] = about(302, 22)
    depth_mm: Annotated[Range, *_within(170, 320)] = about(219, 24)
    chest_wall_mm: Annotated[Range, *_within(10, 45)] = about(22, 5)
    fat_mm: Annotated[Range, *_within(0, 35)] = about(9, 3.5)
    mediastinum_mm: Annotated[Range, *_within(25, 110)] = about(75, 8)
    diaphragm_mm: Annotated[Range, *_within(0, 70)] = about(32.4, 7)
    heart_left_mm: Annotated[Range, *_within(0, 65)] = about(26, 8.8)
    heart_gap_mm: Annotated[Range, *_within(0, 25)] = about(5, 1.5)
    heart_height_mm: Annotated[Range, *_within(-50, 60)] = about(-5.74, 12)

    # How far the subject's own chest electrodes lie from their landmarks.
    v1_v2_up_mm: Annotated[Range, *_within(-60, 70)] = about(0, 11)
    v4_v6_up_mm: Annotated[Range, *_within(-60, 60)] = about(-26, 12)
    v4_v6_left_mm: Annotated[Range, *_within(-50, 50)] = about(0, 11)
    electrode_scatter_mm: Annotated[Range, *_within(0, 20)] = (5, 5)

    # Conductivities, S/m.
    sigma_chest: Annotated[Range, *_within(0.05, 0.6)] = about(0.239, 0.025)
    sigma_skeletal_muscle: Annotated[Range, *_within(0.05, 0.6)] = about(0.25, 0.035)
    sigma_fat: Annotated[Range, *_within(0.01, 0.3)] = about(0.04, 0.008)
    sigma_myocardium: Annotated[Range, *_within(0.05, 0.7)] = about(0.3, 0.02)
    sigma_blood: Annotated[Range, *_within(0.2, 1)] = about(0.67, 0.05)
    sigma_lung: Annotated[Range, *_within(0.02, 0.3)] = about(0.042, 0.005)
    sigma_liver: Annotated[Range, *_within(0.02, 0.3)] = about(0.15, 0.02)
    sigma_bone: Annotated[Range, *_within(0.005, 0.3)] = (0.02, 0.02)
    sigma_scar: Annotated[Range, *_within(0.005, 1)] = (0.53, 0.53)
    sigma_intracellular: Annotated[Range, *_within(0.05, 0.6)] = about(0.205, 0.01)
    intracellular_anisotropy: Annotated[Range, *_within(1, 14)] = about(4.17, 0.25)

    # Conduction in the muscle, m/s.
    speed_along: Annotated[Range, *_within(0.4, 1.1)] = about(0.8, 0.035)
    speed_across: Annotated[Range, *_within(0.2, 0.7)] = about(0.456, 0.034)
    seam_speed_share: Annotated[Range, *_within(0.3, 1)] = (1, 1)
    lv_layer_speed: Annotated[Range, *_within(0.4, 2.2)] = about(1.11, 0.13)
    rv_layer_speed: Annotated[Range, *_within(0.4, 2.2)] = about(1.69, 0.11)
    layer_anisotropy: Annotated[Range, *_within(1, 3)] = about(2.15, 0.1)
    rv_septum_layer_share: Annotated[Range, *_within(0, 1)] = about(0.429, 0.06)
    mitral_smooth_mm: Annotated[Range, *_within(-10, 55)] = about(13.4, 4)
    tricuspid_smooth_mm: Annotated[Range, *_within(-10, 55)] = about(8, 4)
    aortic_smooth_mm: Annotated[Range, *_within(-10, 55)] = about(45, 5)
    pulmonary_smooth_mm: Annotated[Range, *_within(-10, 55)] = about(0, 5)
    border_zone_speed_share: Annotated[Range, *_within(0.3, 1)] = (0.5, 0.5)

    # The Purkinje network.
    purkinje_speed: Annotated[Range, *_within(0.5, 5)] = about(1.11, 0.16)
    purkinje_winding: Annotated[Range, *_within(1, 10)] = about(2.2, 0.3)
    band_speed: Annotated[Range, *_within(0.5, 5)] = about(1.65, 0.2)
    purkinje_refractory_ms: Annotated[Range, *_within(200, 600)] = (300, 300)
    junction_delay_ms: Annotated[Range, *_within(0, 1000)] = about(16, 2)
    junction_spacing_mm: Annotated[Range, *_within(7, 40)] = (12, 12)
    lvot_gap_mm: Annotated[Range, *_within(0, 60)] = about(8, 3)
    rvot_gap_mm: Annotated[Range, *_within(0, 70)] = about(45, 3)
    mitral_gap_mm: Annotated[Range, *_within(0, 70)] = about(48.5, 4)
    tricuspid_gap_mm: Annotated[Range, *_within(0, 55)] = about(10, 4)

    # Where and when a sinus beat starts, and the bundles' blocks.
    septal_fascicle_height: Annotated[Range, *_within(0, 1)] = about(0.7, 0.024)
    anterior_fascicle_height: Annotated[Range, *_within(0, 1)] = about(0.707, 0.028)
    anterior_fascicle_deg: Annotated[Range, *_within(0, 180)] = about(65.9, 5.4)
    posterior_fascicle_height: Annotated[Range, *_within(0, 1)] = about(0.486, 0.028)
    posterior_fascicle_deg: Annotated[Range, *_within(-180, 0)] = about(-55, 5.4)
    moderator_band_height: Annotated[Range, *_within(0, 1)] = about(0.533, 0.05)
    moderator_band_deg: Annotated[Range, *_within(90, 270)] = about(120, 6)
    septal_start_ms: Annotated[Range, *_within(0, 200)] = about(2.5, 1.4)
    anterior_start_ms: Annotated[Range, *_within(0, 200)] = about(2.5, 1.4)
    posterior_start_ms: Annotated[Range, *_within(0, 200)] = about(2.5, 1.4)
    right_start_ms: Annotated[Range, *_within(0, 200)] = about(12, 1.4)
    left_bundle_delay_ms: Annotated[Range, *_within(0, 1000)] = (0, 0)
    right_bundle_delay_ms: Annotated[Range, *_within(0, 1000)] = (0, 0)

    # Factors on the cells' conductances, and the gradients of g_Ks.
    g_na: Annotated[Range, *_within(0.3, 2)] = (1, 1)
    g_cal: Annotated[Range, *_within(0.3, 2)] = about(1, 0.24)
    g_kr: Annotated[Range, *_within(0, 4)] = about(1, 0.35)
    g_ks: Annotated[Range, *_within(0.3, 3)] = about(0.766, 0.14)
    transmural_g_ks: Annotated[Range, *_within(0.3, 10)] = about(4, 0.6)
    apicobasal_g_ks: Annotated[Range, *_within(0.5, 6)] = about(3.83, 0.56)
    anterior_g_ks: Annotated[Range, *_within(0.5, 6)] = about(1.81, 0.27)
    rv_g_ks: Annotated[Range, *_within(0.5, 3)] = about(1.01, 0.12)
    late_g_ks: Annotated[Range, *_within(0.5, 4)] = about(1.54, 0.2)

    # The focus, drawn anew for each beat.
    focus_shift_mm: Annotated[Range, *_within(0, 12)] = (0, 6)
    focus_depth_mm: Annotated[Range, *_within(0, 10)] = (0, 4)
    focus_radius_mm: Annotated[Range, *_within(0.1, 10)] = (2.8, 3.8)

    @model_validator(mode="before")
    @classmethod
    def _without_replaced(cls, keys: Any) -> Any:
        if not isinstance(keys, Mapping):
            return keys
        for name in sorted(REPLACED.keys() & keys.keys()):
            log.warning("population.%s is gone, and has no effect; use %s", name, REPLACED[name])
        return {name: span for name, span in keys.items() if name not in REPLACED}

    @property
    def chosen(self) -> set[str]:
        """The traits whose ranges are not the defaults."""
        return {name for name, span in self if span != Population.model_fields[name].default}

    def subject(
        self, seed: int, number: int | None, drawn: Container[str] | None = None
    ) -> dict[str, float]:
        """The traits of subject `number`. Those not among `drawn`, or all for None, are average.

        Each 16 subjects in a row form a Latin hypercube: they take each sixteenth of every range
        once, and each four of them take each quarter once. A trait in CORRELATIONS does so only in
        the part that its causes leave open. No subject depends on how many follow.
        """
        spans = {name: span for name, span in self if not name.startswith("focus_")}
        shares = dict.fromkeys(spans, 0.5)
        if number is not None:
            shares |= {n: _stratum(seed, n, number) for n in spans if drawn is None or n in drawn}
        if shares["female"] != 0.5:
            shares["female"] = round(shares["female"])

        def value(name: str) -> float:
            return float(np.interp(shares[name], (0, 1), spans[name]))

        def score(name: str) -> float:
            if name == "female":
                return 2 * value(name) - 1
            low, high = Population.model_fields[name].default
            return (value(name) - (low + high) / 2) / (high - low) * 12**0.5

        for name, causes in CORRELATIONS.items():
            open_share = 1 - sum(weight**2 for weight in causes.values())
            caused = sum(weight * score(cause) for cause, weight in causes.items())
            shares[name] = _NORMAL.cdf(caused + open_share**0.5 * _NORMAL.inv_cdf(shares[name]))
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
