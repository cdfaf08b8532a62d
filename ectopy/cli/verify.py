"""`ectopy verify`."""

import json
import math
from dataclasses import asdict
from enum import StrEnum
from typing import Annotated, Any

import typer


class Check(StrEnum):
    """What can be verified."""

    cell = "cell"
    niederer = "niederer"
    speed = "speed"
    torso = "torso"


class Calibration(StrEnum):
    """How the slab makes up for its grid."""

    none = "none"
    parallel = "parallel"
    heart = "heart"


Result = tuple[dict[str, Any], str]
"""The same figures for programs and for people."""

_OPTIONS = {
    Check.niederer: {"dx", "dt", "plain", "calibration"},
    Check.speed: {"resolution", "along", "across"},
}


def _cell() -> list[Result]:
    from ectopy.sim.verify import verify_cells

    line = "{model:<12} rest {rest_mV:.2f} mV, peak {peak_mV:.2f} mV, APD90 {apd90_ms:.1f} ms"
    return [(asdict(cell), line.format(**asdict(cell))) for cell in verify_cells()]


def _niederer(
    dx: float = 0.2, dt: float = 0.005, plain: bool = False, calibration: Any = "none"
) -> list[Result]:
    from ectopy.sim.verify import CONVERGED_MS, verify_niederer

    slab = verify_niederer(dx, dt, "plain" if plain else "fast", calibration=calibration)
    times = {name: None if math.isnan(t) else t for name, t in slab.activation_ms.items()}
    lines = [
        f"{name} not reached"
        if t is None
        else f"{name} {t:7.2f} ms, converged {CONVERGED_MS[name]:4.1f}"
        for name, t in times.items()
    ]
    lines.append(f"dx {dx:g} mm, dt {dt:g} ms: solved in {slab.seconds:.1f} s")
    lines.append("At dx 0.1 mm and dt 0.005 ms, the 11 codes of 2011 put P8 at 37.8 to 48.7 ms.")
    record = {"activation_ms": times, "seconds": slab.seconds, "dx_mm": dx, "dt_ms": dt}
    record |= {"converged_ms": CONVERGED_MS, "calibration": calibration}
    return [(record, "\n".join(lines))]


def _speed(
    resolution: float = 0.8, along: float | None = None, across: float | None = None
) -> list[Result]:
    from ectopy.sim.verify import verify_speed

    errors = verify_speed(resolution, along, across)
    text = (
        f"{errors.along:g} m/s along and {errors.across:g} across, at {resolution:g} mm\n"
        f"plane waves   {errors.plane[0]:+.1%} to {errors.plane[1]:+.1%}\n"
        f"from a point  {errors.point[0]:+.1%} to {errors.point[1]:+.1%}\n"
        f"worst error   {errors.worst_error:.1%}"
    )
    record = {"worst_error": errors.worst_error, "resolution_mm": resolution, **asdict(errors)}
    return [(record, text)]


def _torso() -> list[Result]:
    from ectopy.sim.verify import verify_torso

    error = verify_torso()
    return [({"relative_error": error}, f"lead fields against a dipole in a sphere: {error:.2%}")]


def _number(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def verify_command(
    check: Annotated[
        Check, typer.Argument(help="cell, niederer (the slab), speed, or torso (lead fields).")
    ],
    dx: Annotated[float | None, _number("MM", "niederer: the spacing (0.2).")] = None,
    dt: Annotated[float | None, _number("MS", "niederer: the time step (0.005).")] = None,
    plain: Annotated[bool, typer.Option("--plain", help="niederer: use the plain path.")] = False,
    calibration: Annotated[
        Calibration | None,
        typer.Option(
            help="niederer: make up for the grid as for parallel fibres, or as for a heart; "
            "none by default.",
            show_default=False,
        ),
    ] = None,
    resolution: Annotated[float | None, _number("MM", "speed: the grid (0.8).")] = None,
    along: Annotated[float | None, _number("M/S", "speed: along the fibres.")] = None,
    across: Annotated[float | None, _number("M/S", "speed: across the fibres.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one object a line.")] = False,
) -> None:
    """Check the solvers against known answers."""
    options = {"dx": dx, "dt": dt, "plain": plain or None, "calibration": calibration}
    options |= {"resolution": resolution, "along": along, "across": across}
    given = {name: value for name, value in options.items() if value is not None}
    if foreign := sorted(given.keys() - _OPTIONS.get(check, set())):
        raise typer.BadParameter(f"`verify {check}` takes no --{foreign[0]}")
    run: Any = {"cell": _cell, "niederer": _niederer, "speed": _speed, "torso": _torso}[check]
    for record, text in run(**given):
        print(json.dumps(record) if as_json else text)
