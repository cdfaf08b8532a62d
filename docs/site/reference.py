"""Write the manual's reference from the code: `python docs/site/reference.py`.

The API's page comes from the docstrings, and the commands' from their help. In the table of traits
only the defaults are filled in.
"""

import inspect
import re
from pathlib import Path
from textwrap import fill
from typing import Any

from typer.main import get_command

import ectopy
from ectopy.cli.app import COMMANDS, build_app

DOCS = Path(__file__).parents[1]
GENERATED = "<!-- Written by docs/site/reference.py. Change the code, and run that. -->"

# The public API by subject. A class is followed by the members that are public.
API = {
    "Answers": """
        predict locate predict_files locate_files list_beats serve_review match_paced
        write_prediction_report write_location
        Prediction(file,findings,notes,ectopic_beats,answers,beats,model,reason,warnings,as_dict)
        Answer(side,p_side,p_lvot,p_outflow,zones,origins,regions,position_mm,radius_mm,coordinates,
            segment,correlation,findings,reason,warnings,bounds_ms,qrs)
        Location(given,region,regions,position_in_file,as_dict)
        Locator(locate)
        Row(file,values,text,error)
        Finding()
        Correction(beat_ms,bounds_ms,kinds,bounds,reviewed,excluded,note)
        Corrections(of)
        PaceMap(file,signals,description,findings,matches,failures)
        Match(file,correlation,leads,beats,onset_ms,qrs_ms,findings,signals,as_dict)""",
    "Recordings": """
        read_recording open_recording find_beats beats_of_file qrs_bounds import_recordings
        Recording(signals,fs,name,start_s,lacking,loose,calibrated,simulated,findings,warnings,notes)
        RecordingFile(read)
        Beats(qrs,kind,shape,signals,burden,recording,findings,warnings,notes)
        ImportSummary(beats,subjects,skipped,unrecorded,warnings,key)""",
    "Data sets": """
        load_study estimate generate run read_dataset write_dataset export_dataset describe_file
        Study() ClusterSettings()
        Estimate(hearts,beats,rows,worker_bytes,file_bytes,build_s,beat_s)
        Run(dataset,model,recording,report,unseen,clinical)
        Dataset(ecg,sinus,qrs,sinus_qrs,length,side,region,site,subject,placement,parameters,
            calibrated,config,kind,missing,take)""",
    "Learning": """
        train save_model load_model evaluate cross_validate score_answers compare study apply_rules
        Model(method,provenance,p_lvot,p_outflow)
        Scores(subjects,votes,balanced_accuracy,auc,sensitivity,specificity,accuracy,f1,intervals,
            confusion)
        RuleResult(rule,values,margins,sides,applies)""",
    "Estimators for scikit-learn": """
        complexes svm_raw svm_features extra_trees region_classifier best_features
        RawSamples() QrsFeatures() RbfSvm() QrsClassifier()""",
    "Hearts and beats": """
        make_heart mesh_heart write_heart describe_heart build_subject simulate_beat simulate_beats
        simulate_protocol simulate_to_folder body_surface
        Settings() Population() CustomSite() Scar() HeartFile()
        Heart(name,grid,fibres,cell_type,depth,sites)
        Subject(name,heart,tissue,parameters,electrodes_mm)
        Beat(ecg,qrs,activation_ms,side,region,parameters)
        Response(ecg,leads,stimuli,captured,activation_ms,repolarisation_ms,beat,seen_in)
        BodySurface(points_mm,quads,times_ms,potentials_mv)""",
    "The solver": """
        solve_monodomain pace_tissue solve_on_mesh wave_speed action_potential
        verify_cells verify_niederer verify_speed verify_torso
        MonodomainSettings()
        VoxelGrid(mask,origin_mm,resolution_mm,axes,nodes,nodes_mm)
        Tissue(grid,fibres,speed_along,speed_across,cell_type,g_ks_scale,junctions)
        Stimulus(nodes,start_ms,duration_ms,amplitude)
        Junctions(nodes,delay_ms,radius_mm,refractory_ms)
        Wave(activation_ms,signals)
        CellMarkers(model,rest_mV,peak_mV,apd90_ms)
        SlabResult(activation_ms,seconds)
        SpeedErrors(along,across,plane,point)""",
    "Figures": """
        heart_figure torso_figure activation_figure twelve_lead_figure leads_figure
        Trace(signals,colour,label,alpha)""",
    "Constants and errors": """
        LEADS ORIGINS EctopyError() InputError() OutputError() MissingExtraError() SimulationError()
        """,
}
CONSTANTS = {
    "LEADS": "I, II, III, aVR, aVL, aVF and V1 to V6, which is the order of every signal.",
    "ORIGINS": "The `side` and the `region` of each site, by its name.",
}
API_PREFACE = """
The public API is what this page lists, and all of it is imported from `ectopy`. Other names may
change in any release. The [guides](../README.md#the-manual) show it at work.

- Units are mm, ms, mV, S/m and m/s, and the frame is LPS. Signals are at 1 kHz unless they have
  an `fs`.
- Whatever takes `workers` may start processes, so a script calls it under
  `if __name__ == "__main__":`.
- Progress and warnings go to the logger `ectopy`.
"""
COMMANDS_PREFACE = """
`ectopy COMMAND --help` prints the same. A command ends with status 0 when it is done, 1 after bad
input or failed work, and 2 after wrong usage.
"""


def names(section: str) -> dict[str, list[str]]:
    """Each name in a section of `API`, with its public members."""
    found = re.findall(r"(\w+)(?:\((.*?)\))?", section, re.S)
    return {name: re.findall(r"\w+", members) for name, members in found}


def _item(name: str, text: str) -> str:
    line = f"- `{name}`: {text}" if text else f"- `{name}`"
    return fill(line, 100, subsequent_indent="  ", break_on_hyphens=False)


def _entries(block: str) -> dict[str, str]:
    """The `name: text` entries under a docstring's heading."""
    found = re.findall(r"^    ([*\w]+): (.*(?:\n        .*)*)", block, re.M)
    return {name: " ".join(text.split()) for name, text in found}


def _markdown(docstring: str) -> list[str]:
    """Its paragraphs, without the attributes, which stand with the other members."""
    parts = []
    for block in re.sub(r"\(docs/([\w-]+\.md)\)", r"([more](\1))", docstring).split("\n\n"):
        heading, _, rest = block.partition("\n")
        if heading == "Args:":
            parts.append("\n".join(_item(*entry) for entry in _entries(rest).items()))
        elif heading == "Raises:":
            parts += [f"**Raises** `{name}`: {text}" for name, text in _entries(rest).items()]
        elif heading == "Returns:":
            parts.append("**Returns:** " + " ".join(rest.split()))
        elif heading.startswith(">>>"):
            parts.append(f"```pycon\n{block}\n```")
        elif heading != "Attributes:":
            parts.append(block)
    return parts


def _call(name: str, function: Any) -> str:
    """The signature without types; a default that has no short spelling shows as dots."""
    signature = inspect.signature(function)
    plain = [
        one.replace(annotation=one.empty, default=_short(one.default))
        for one in signature.parameters.values()
        if one.name != "self"
    ]
    return name + str(inspect.Signature(plain)).replace("Ellipsis", "...")


def _short(default: Any) -> Any:
    spelt = repr(default)
    return default if default is inspect.Parameter.empty or re.match(r"[^<]{,24}$", spelt) else ...


def _member(kind: type, name: str) -> str:
    """A field is described in the class's docstring, or in the comment after it."""
    value = getattr(kind, name, None)
    if name not in inspect.get_annotations(kind):
        label = _call(name, value) if inspect.isfunction(value) else name
        return _item(label, inspect.getdoc(value).split("\n\n")[0])
    described = _entries(inspect.getdoc(kind).partition("Attributes:")[2])
    comment = re.search(rf"^    {name}: .*  # (.*)", inspect.getsource(kind), re.M)
    return _item(name, described.get(name, comment[1] if comment else ""))


def _api_entry(name: str, members: list[str]) -> list[str]:
    value = getattr(ectopy, name)
    if name in CONSTANTS:
        return [f"### `{name}`", CONSTANTS[name]]
    parts, docstring = [f"### `{name}`"], inspect.getdoc(value)
    if inspect.isfunction(value) or "Args:" in docstring:
        parts.append(f"```text\n{fill(_call(name, value), 100, subsequent_indent='    ')}\n```")
    parts += _markdown(docstring)
    if hasattr(value, "model_fields"):
        parts.append("Its arguments and attributes are [those keys](study-file.md).")
    if members:
        parts += ["It has:", "\n".join(_member(value, member) for member in members)]
    return parts


def api_page() -> str:
    parts = ["# The Python API", GENERATED, API_PREFACE.strip()]
    for subject, section in API.items():
        parts.append(f"## {subject}")
        for name, members in names(section).items():
            parts += _api_entry(name, members)
    return "\n\n".join(parts) + "\n"


def _option_row(option: Any) -> str:
    if option.param_type_name == "argument":
        name = (option.metavar or option.name).upper().strip("[].") + "..." * (option.nargs < 0)
    else:
        name = ", ".join([*option.opts, *option.secondary_opts])
        name += f" {option.metavar}" if option.metavar and not option.is_flag else ""
    text = " ".join((option.help or "").split())
    if option.required:
        text += " Required."
    elif option.show_default and not isinstance(option.default, bool | None):
        text += f" Default: `{getattr(option.default, 'value', option.default)}`."
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in (f"`{name}`", text)) + " |"


def commands_page() -> str:
    """Options that several commands take alike are listed with the first of them."""
    parts = ["# The commands", GENERATED, COMMANDS_PREFACE.strip()]
    commands, first = get_command(build_app()).commands, {}
    for audience, examples in COMMANDS.items():
        parts.append(f"## {audience}")
        for name, example in examples.items():
            own, shared = ["| Option | Meaning |", "|---|---|"], {}
            for option in commands[name].params:
                if (owner := first.setdefault(row := _option_row(option), name)) == name:
                    own.append(row)
                else:
                    shared.setdefault(owner, []).append(row.split("`")[1].split()[0].strip(","))
            parts += [f"### {name}", inspect.cleandoc(commands[name].help)]
            parts.append(f"```sh\nectopy {name} {example}\n```")
            parts += ["\n".join(own)] * (len(own) > 2)
            for owner, flags in shared.items():
                listed = ", ".join(f"`{flag}`" for flag in flags)
                parts.append(f"As for [{owner}](#{owner}): {listed}.")
    return "\n\n".join(parts) + "\n"


def traits_page() -> str:
    """The page as it stands, with each trait's default. A trait without a row is an error."""
    text = (DOCS / "traits.md").read_text(encoding="utf-8")
    for name, (low, high) in ectopy.Population():
        default = f"{(low + high) / 2:.3g} ± {(high - low) / 12**0.5:.2g}"
        if low == high or name == "female" or name.startswith("focus_"):
            default = " to ".join(f"{x:g}" for x in sorted({low, high}))
        text, rows = re.subn(rf"(?m)^(\| `{name}`[†‡]? \|)[^|]*", rf"\1 {default} ", text)
        if rows != 1:
            raise ValueError(f"docs/traits.md needs one row for {name}")
    return text


def pages() -> dict[Path, str]:
    """What each page of the reference should hold."""
    texts = {"api": api_page(), "commands": commands_page(), "traits": traits_page()}
    return {DOCS / f"{name}.md": text for name, text in texts.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
