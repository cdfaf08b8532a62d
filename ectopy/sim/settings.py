"""Everything that decides a simulated beat. These are the tables of a study file."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictInt, model_validator

from ectopy.meshes.readers.heart_file import HeartFile
from ectopy.sim.monodomain.options import MonodomainSettings
from ectopy.sim.population import Population

DEFAULT_SEED = 1
MOST_FOCI = 9999
LONGEST_WINDOW_MS = 10_000
_Mm = Annotated[float, Field(ge=-1e6, le=1e6)]
_Share = Annotated[float, Field(ge=0, le=1)]


class Place(BaseModel):
    """A place in any heart, by its ventricular coordinates (meshes/coordinates.py)."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    ventricle: Literal["left", "right", 0, 1]
    apicobasal: float = Field(ge=0, le=1)
    rotation_deg: float = Field(ge=-360, le=360)
    transmural: float = Field(default=0.0, ge=0, le=1)
    outflow: float | None = Field(default=None, ge=0, le=1)


class CustomSite(BaseModel):
    """A site that is moved (a known name) or added (a new one)."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    position_mm: tuple[_Mm, _Mm, _Mm] | None = None
    near: str | None = None
    coordinates: Place | None = None
    offset_mm: tuple[_Mm, _Mm, _Mm] = (0.0, 0.0, 0.0)
    side: Literal["LVOT", "RVOT", "other"] | None = None
    region: str | None = None


class Scar(BaseModel):
    """The wall within a distance of a place, which neither conducts nor is a source."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    coordinates: Place  # of its centre
    radius_mm: float = Field(ge=0, le=60)
    border_mm: float = Field(default=0.0, ge=0, le=60)  # of slow muscle around it
    depth: tuple[_Share, _Share] = (0.0, 1.0)  # that both take of the wall, from the endocardium

    @model_validator(mode="after")
    def _has_a_volume(self) -> Self:
        if not self.radius_mm + self.border_mm or self.depth[0] >= self.depth[1]:
            raise ValueError("a scar needs a radius or a border above 0, and a depth that rises")
        return self


class Settings(BaseModel):
    """How beats are simulated, whichever the heart and the site."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    seed: int = Field(default=DEFAULT_SEED, ge=0, lt=2**32)
    solver: Literal["monodomain", "eikonal"] = "monodomain"
    resolution_mm: float = Field(default=1.2, ge=0.3, le=2.0)
    window_ms: int = Field(default=300, ge=200, le=LONGEST_WINDOW_MS)
    torso_resolution_mm: float = Field(default=5.0, ge=2.5, le=12.0)
    placements: int = Field(default=13, ge=1, le=13)
    limb_electrodes: Literal["limbs", "trunk"] = "limbs"
    purkinje: StrictBool = True  # without it, no wave enters the network
    monodomain: MonodomainSettings = MonodomainSettings()
    population: Population = Population()
    custom_sites: dict[str, CustomSite] = {}
    scars: tuple[Scar, ...] = Field(default=(), max_length=100)  # in every heart
    foci: StrictInt = Field(default=0, ge=0, le=MOST_FOCI)  # spread evenly through each heart

    @model_validator(mode="after")
    def _within_the_eikonal_solver(self) -> Self:
        if self.solver == "eikonal" and self.monodomain.pacing == "tissue":
            raise ValueError('monodomain.pacing = "tissue" needs the monodomain solver')
        refractory_ms = self.population.purkinje_refractory_ms[1] if self.purkinje else 0
        if self.solver == "eikonal" and self.monodomain.coupling_ms < refractory_ms:
            raise ValueError(
                f"a beat that comes within the network's refractory period ({refractory_ms:g} ms) "
                "needs the monodomain solver; or raise monodomain.coupling_ms"
            )
        return self


HeartSource = int | HeartFile
"""The number of a built-in heart, or a file."""
