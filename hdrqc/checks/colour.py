"""Colours outside the gamut, and codes outside the legal range."""

from collections.abc import Iterator

from hdrqc.checks.declared import gamut_of
from hdrqc.checks.fault import ActiveStats, Fault
from hdrqc.checks.profile import Profile


def check_colours(view: ActiveStats, profile: Profile) -> Iterator[Fault]:
    shares = view.picture.shares
    if (area := view.percent(shares.out_of_gamut)) > profile.gamut_area:
        gamut = gamut_of(view.picture.metadata, profile)[0]
        name = "its mastering display's gamut" if gamut == "mastering" else gamut.upper()
        says = f"has {area:.1f}% of a picture outside {name}, where {profile.gamut_area:g}% is allowed"
        yield Fault("out_of_gamut", says, area, profile.gamut_area, "%", {"gamut": gamut})
    # Bars at code 0 are illegal too, so this share is of the whole picture.
    if (area := 100 * shares.illegal) > profile.level_area:
        says = (
            f"has {area:.1f}% of a picture more than {profile.level_tolerance:g}% beyond black or white, "
            f"where {profile.level_area:g}% is allowed"
        )
        yield Fault("illegal_levels", says, area, profile.level_area, "%")
