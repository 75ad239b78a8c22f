"""A signal that is not the one asked for, or that changes on the way."""

from collections.abc import Iterator

from hdrqc.checks.fault import Fault, View
from hdrqc.checks.profile import Profile
from hdrqc.findings import Finding, finding
from hdrqc.media.frame import Frame
from hdrqc.media.signal import SPELLINGS
from hdrqc.phrases import input_named

_MOST_LISTED = 20


def check_signal(view: View, profile: Profile) -> Iterator[Fault]:
    picture = view.picture
    found = {prop: getattr(picture.signal, prop) for prop in profile.signal}
    wanted: dict[str, object] = {
        prop: value for prop, value in profile.signal.items() if found[prop] != value
    }
    if picture.bit_depth and picture.bit_depth < profile.bit_depth:
        found["bit_depth"], wanted["bit_depth"] = picture.bit_depth, round(profile.bit_depth)
    if wanted:
        words = "; ".join(f"{prop.replace('_', ' ')} {found[prop]}, not {wanted[prop]}" for prop in wanted)
        measured = {prop: found[prop] for prop in wanted}
        yield Fault(
            "signal_unexpected", f"is not what the profile asks ({words})", measured, wanted, episode=words
        )


class SignalChanges:
    """Show it every frame of one input. `findings` has the first few changes."""

    def __init__(self, role: str) -> None:
        self._role = role
        self._shown: dict[str, str] | None = None
        self.findings: list[Finding] = []

    def see(self, frame: Frame, *, with_times: bool = True) -> Finding | None:
        picture = frame.picture
        after = {"size": f"{picture.width}x{picture.height}", "pix_fmt": picture.pix_fmt}
        after |= {prop: getattr(frame.signal, prop) for prop in SPELLINGS}
        before, self._shown = self._shown or after, after
        if before == after:
            return None
        changed = {key: [before[key], after[key]] for key in after if before[key] != after[key]}
        what = ", ".join(f"{key} from {old} to {new}" for key, (old, new) in changed.items())
        opening = f"At frame {frame.index} ({frame.time:.2f} s) the" if with_times else "The"
        change = finding(
            "signal_changed",
            f"{opening} {input_named(self._role)} changes {what}.",
            input=self._role,
            frame=frame.index,
            time=frame.time,
            start=frame.time,
            end=frame.time,
            changes=changed,
            measured={key: after[key] for key in changed},
            limit={key: before[key] for key in changed},
        )
        if len(self.findings) < _MOST_LISTED:
            self.findings.append(change)
        return change
