"""Studies and runs of earlier releases, brought up to today's form. Models: ml/legacy.py."""

from collections.abc import Mapping
from typing import Any

# A data set's config lists every trait, chosen or not. These were each simulator's defaults, some
# of which only made up for its faults.
_TRAITS_1 = {
    "size": [0.96, 1.08], "elongation": [1, 1.1], "lv_wall_mm": [7.8, 10], "rv_wall_mm": [3.6, 4.5],
    "rv_size": [0.89, 1.03], "rvot_length_mm": [1, 7], "rvot_shift_mm": [-4, 2],
    "aortic_tilt_deg": [-5, 4], "azimuth_deg": [34, 45], "elevation_deg": [27, 39],
    "roll_deg": [11, 21], "width_mm": [295, 335], "depth_mm": [200, 232], "chest_wall_mm": [16, 24],
    "heart_left_mm": [22, 31], "heart_gap_mm": [1, 6], "heart_height_mm": [11, 21],
    "sigma_chest": [0.18, 0.23], "sigma_myocardium": [0.15, 0.21], "sigma_blood": [0.6, 0.75],
    "sigma_lung": [0.045, 0.08], "sigma_liver": [0.028, 0.15], "sigma_bone": [0.02, 0.02],
    "sigma_intracellular": [0.13, 0.17], "intracellular_anisotropy": [3.8, 5],
    "speed_along": [0.65, 0.73], "speed_across": [0.35, 0.41], "lv_layer_speed": [0.97, 1.08],
    "rv_layer_speed": [1.26, 1.37], "layer_anisotropy": [1.37, 1.6], "mitral_smooth_mm": [34, 43],
    "tricuspid_smooth_mm": [-1, 5], "aortic_smooth_mm": [15, 24], "pulmonary_smooth_mm": [14, 22],
    "purkinje_speed": [1.55, 1.8], "junction_delay_ms": [150, 250], "lvot_gap_mm": [6, 10],
    "rvot_gap_mm": [13, 19], "g_ks": [1.45, 1.85], "transmural_g_ks": [2, 2.5],
    "apicobasal_g_ks": [1.25, 1.55], "focus_shift_mm": [0, 4], "focus_depth_mm": [0, 3.5],
    "focus_radius_mm": [2.8, 3.8],
}  # fmt: skip
_TRAITS_2 = {
    "female": [0, 1], "bmi": [19.9182, 33.0818], "size": [0.8874, 1.1126],
    "elongation": [0.9434, 1.1166], "lv_wall_mm": [6.0947, 9.9053],
    "apex_wall_share": [0.6107, 0.7493], "rv_wall_mm": [2.8072, 4.1928],
    "rv_size": [0.8841, 1.0919], "rvot_length_mm": [-10.1962, 0.1962],
    "rvot_shift_mm": [-2.2962, 8.0962], "rvot_forward_mm": [-6.1981, -1.0019],
    "aortic_tilt_deg": [-10.9282, 2.9282], "azimuth_deg": [32.8756, 57.1244],
    "elevation_deg": [13.4115, 44.5885], "roll_deg": [-10.5564, 17.1564],
    "lv_helix_deg": [67.3397, 84.6603], "width_mm": [266.8949, 343.1051],
    "depth_mm": [181.4308, 264.5692], "chest_wall_mm": [15.1665, 32.8335],
    "fat_mm": [3.0378, 15.1622], "mediastinum_mm": [62.1436, 89.8564],
    "diaphragm_mm": [23.8756, 48.1244], "heart_left_mm": [8.9474, 47.0526],
    "heart_gap_mm": [5.4019, 10.5981], "heart_height_mm": [-22.2846, 19.2846],
    "v1_v2_up_mm": [-15.7128, 39.7128], "v4_v6_up_mm": [-40.2487, 8.2487],
    "v4_v6_left_mm": [-10.3167, 34.7167], "electrode_scatter_mm": [5, 5],
    "sigma_chest": [0.2007, 0.2873], "sigma_skeletal_muscle": [0.2299, 0.3581],
    "sigma_fat": [0.0362, 0.064], "sigma_myocardium": [0.1834, 0.2526],
    "sigma_blood": [0.5834, 0.7566], "sigma_lung": [0.0288, 0.0912],
    "sigma_liver": [0.1144, 0.1836], "sigma_bone": [0.02, 0.02], "sigma_scar": [0.38, 0.38],
    "sigma_intracellular": [0.2354, 0.3046], "intracellular_anisotropy": [4.3144, 7.0856],
    "speed_along": [0.6334, 0.8066], "speed_across": [0.4325, 0.5675],
    "seam_speed_share": [0.6254, 0.7986], "lv_layer_speed": [0.8482, 1.4718],
    "rv_layer_speed": [1.3502, 1.8698], "layer_anisotropy": [2.4268, 2.7732],
    "rv_septum_layer_share": [0.2734, 0.5506], "mitral_smooth_mm": [-6.755, 6.755],
    "tricuspid_smooth_mm": [5.0718, 18.9282], "aortic_smooth_mm": [15.6469, 34.3531],
    "pulmonary_smooth_mm": [1.0933, 19.1067], "border_zone_speed_share": [0.5, 0.5],
    "purkinje_speed": [1.0822, 1.4978], "purkinje_winding": [3.4672, 4.8528],
    "junction_delay_ms": [12.9359, 19.8641], "junction_spacing_mm": [19.4019, 24.5981],
    "lv_entry_gap_mm": [8.7522, 23.6478], "lvot_gap_mm": [5.845, 19.355],
    "rvot_gap_mm": [14.8986, 29.1014], "mitral_gap_mm": [0.0718, 13.9282],
    "septal_fascicle_height": [0.3154, 0.4886], "septal_fascicle_mm": [31.8594, 48.1406],
    "anterior_fascicle_height": [0.7614, 0.9346], "anterior_fascicle_deg": [67.2154, 108.7846],
    "anterior_fascicle_mm": [33.8038, 44.1962], "posterior_fascicle_height": [0.4644, 0.6376],
    "posterior_fascicle_deg": [-106.7846, -65.2154], "posterior_fascicle_mm": [54.4574, 65.5426],
    "right_septal_mm": [57.6077, 78.3923], "right_bundle_mm": [56.8038, 67.1962],
    "g_ks": [1.1709, 1.8291], "transmural_g_ks": [1.7236, 2.4164],
    "apicobasal_g_ks": [1.1922, 1.6078], "focus_shift_mm": [0, 6], "focus_depth_mm": [0, 4],
    "focus_radius_mm": [2.8, 3.8],
}  # fmt: skip
_DEFAULTS: dict[int, dict[str, Mapping[str, Any]]] = {
    1: {"population": _TRAITS_1, "monodomain": {"coupling_ms": 800}},
    2: {"population": _TRAITS_2, "monodomain": {"coupling_ms": 450, "cell_model": "tt2004"}},
}


def chosen_keys(keys: dict[str, Any], simulator: int) -> dict[str, Any]:
    """A study's keys without that simulator's defaults, so that today's take their place."""
    return keys | {
        table: {k: v for k, v in keys.get(table, {}).items() if k not in old or v != old[k]}
        for table, old in _DEFAULTS.get(simulator, {}).items()
    }


def upgrade_run(record: dict[str, Any]) -> dict[str, Any]:
    """The record of an unfinished run. Before format 3 it did not list its subjects and sites."""
    if record["format_version"] >= 3:
        return record
    study = record["config"]
    subjects = [f"seed{study['seed']}-heart{number:03d}" for number in range(study["hearts"])]
    subjects += [file["name"] for file in study["heart_files"]]
    sites = [*study["sites"], *(f"focus-{number:04d}" for number in range(study.get("foci", 0)))]
    return record | {"subjects": subjects, "sites": sites + ["sinus"] * study["sinus"]}
