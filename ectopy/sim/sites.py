"""The names of a study's subjects and sites. Planning a run needs no more than these."""

import difflib
from collections.abc import Iterable

from ectopy.errors import InputError
from ectopy.origins import FOCUS_NAME, ORIGINS, Origin
from ectopy.sim.settings import CustomSite, HeartSource, Settings

SINUS = "sinus"


def subject_name(source: HeartSource, settings: Settings) -> str:
    """`seed1-heart003` for a built-in heart; a file's name without its suffix."""
    return f"seed{settings.seed}-heart{source:03d}" if isinstance(source, int) else source.name


def focus_names(settings: Settings) -> list[str]:
    """The sites of the foci that are spread through each heart."""
    return [f"focus-{number:04d}" for number in range(settings.foci)]


def is_focus(name: str, settings: Settings) -> bool:
    """Whether a site is one of those foci."""
    match = FOCUS_NAME.fullmatch(name)
    return match is not None and int(match[1]) < settings.foci


def check_sites(names: Iterable[str], settings: Settings) -> None:
    """Raise InputError for a name that is no site, or a custom site that cannot be placed."""
    known = [*ORIGINS, *settings.custom_sites]
    for name, site in settings.custom_sites.items():
        if name == SINUS:
            raise InputError(f"custom_sites: the name {SINUS!r} is kept for the sinus beat")
        if is_focus(name, settings):
            raise InputError(f"custom_sites: the name {name!r} is kept for one of the foci")
        given = [key for key in ("position_mm", "near", "coordinates") if getattr(site, key)]
        if len(given) > 1:
            raise InputError(f"site {name!r}: give {given[0]} or {given[1]}, not both")
        if not (site.position_mm or site.coordinates):
            needs = f"site {name!r} needs position_mm or near (or coordinates): "
            _check_name(site.near or name, list(ORIGINS), needs)
        if not site_origin(name, settings).side:
            raise InputError(f"site {name!r}: give its side: LVOT, RVOT or other")
    for name in names:
        if not is_focus(name, settings):
            _check_name(name, [*known, SINUS])


def _check_name(name: str, known: list[str], context: str = "") -> None:
    if name not in known:
        close = difflib.get_close_matches(name.lower(), known, 1)
        hint = f"did you mean {close[0]!r}?" if close else f"the sites are {', '.join(known)}"
        raise InputError(f"{context}unknown site {name!r}; {hint}")


def site_origin(name: str, settings: Settings) -> Origin:
    """A site's side and region; a custom one inherits those of the site that it is near."""
    site = settings.custom_sites.get(name, CustomSite())
    inherited = ORIGINS.get(site.near or name, Origin("", ""))
    side = site.side or inherited.side
    return Origin(side, site.region or (inherited.region if side == inherited.side else ""))
