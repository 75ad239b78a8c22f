"""Examining one pair for every cause. Each step works on the pair as the steps before have mended it."""

from dataclasses import replace

import numpy as np

from hdrqc.color import ictcp
from hdrqc.color.arrays import Floats
from hdrqc.diagnosis import remedy
from hdrqc.diagnosis.colour import LEAST_SAMPLES, ColourFit, fit_colours
from hdrqc.diagnosis.faint_matrix import faint_matrix
from hdrqc.diagnosis.fields import LEAST_MOVE
from hdrqc.diagnosis.grade import regrade
from hdrqc.diagnosis.overlay import overlays
from hdrqc.diagnosis.pair import MeasuredShift, SampledPair
from hdrqc.diagnosis.readings import Reading
from hdrqc.diagnosis.sighting import SHIFTS, Observation, Sighting
from hdrqc.diagnosis.tone_mapped import as_tone_mapped
from hdrqc.diagnosis.undo import Registration, with_fields_swapped
from hdrqc.metrics.display import Display
from hdrqc.metrics.pair import Pair
from hdrqc.video.frame import Frame

_LEAST_COLOUR = 12.0
"""Codes RMS of chroma. A greyer picture can hide a wrong matrix or wrong primaries."""
_LEAST_FALL = 0.01
"""The share by which delta E must fall under a reading, over the whole picture."""
_OF_LEVELS = "range_mismatch", "transfer_mismatch", "regraded"
_OF_COLOUR = "matrix_mismatch", "primaries_mismatch", "chroma_swapped"
_REGISTER = (("register", "true"),)


def _delta_e(reference: Frame, distorted: Frame, display: Display) -> float:
    return ictcp.DELTA_E_SCALE * Pair(reference, distorted, display, frozenset({"i"})).means("i").itp_distance


class _Examination:
    def __init__(self, reference: Frame, distorted: Frame, display: Display, undone: Registration) -> None:
        self._given = self._mended = SampledPair(reference, distorted, display)
        self._undone, self._area = undone, Registration().common_area(reference.picture, distorted.picture)
        self._delta_e: float | None = None
        self.sightings: list[Sighting] = []
        self.tested: set[str] = set()

    def _as_scored(self) -> tuple[Frame, Frame]:
        return self._undone.applied(self._given.reference, self._given.distorted)

    def _fall(
        self, reference: Frame, distorted: Frame, display: Display | None = None
    ) -> tuple[float, float]:
        """Return delta E as the pair is scored, and as it would be for these frames."""
        self._delta_e = self._delta_e or _delta_e(*self._as_scored(), self._given.display)
        return self._delta_e, _delta_e(reference, distorted, display or self._given.display)

    def shifts_undone(self) -> None:
        given = self._given
        self.tested |= set(SHIFTS)
        if self._undone:
            fall = self._fall(given.reference, given.distorted)[::-1]
            for id, shift in zip(SHIFTS, self._undone, strict=True):
                if shift:
                    self.sightings.append(Sighting(id, 1.0, delta_e=fall, shift=shift, is_registered=True))

    def _note_shifts(self, picture: MeasuredShift, chroma: MeasuredShift) -> None:
        """Note the shifts that `--register` has not undone."""
        given, both = self._given, Registration(picture.shift, chroma.shift)
        for id, measured, undone in zip(SHIFTS, (picture, chroma), self._undone, strict=True):
            self.tested |= {id} if measured.is_tested else set()
            if measured.shift and not undone:
                fall = self._fall(*both.applied(given.reference, given.distorted))
                self.sightings.append(Sighting(id, measured.strength, "", _REGISTER, fall, measured.shift))

    def _fields(self, picture: MeasuredShift) -> bool:
        self.tested |= {"fields_swapped"} if picture.is_tested else set()
        if found := self._given.swapped_fields(picture.shift):
            (first_row, moved), given = found, self._given
            frames = self._undone.applied(given.reference, with_fields_swapped(given.distorted, first_row))
            says, details = "has its two fields swapped", {"rows_moved": round(moved, 2)}
            strength = (moved / LEAST_MOVE) ** 2
            self.sightings.append(
                Sighting("fields_swapped", strength, says, (), self._fall(*frames), details=details)
            )
        return bool(found)

    def _names(self, fit: ColourFit) -> bool:
        """Note a mistaken reading, if scoring under it bears it out."""
        assert fit.reading.cause
        reading, tagged, frames = fit.reading, self._given.tagged, self._as_scored()
        mended = remedy.applied(reading, tagged, *frames, self._given.display)
        if (fall := self._fall(*mended) if mended else None) and fall[1] > (1 - _LEAST_FALL) * fall[0]:
            return False
        options, says = remedy.options_for(reading, tagged, *frames), remedy.in_words(reading, tagged)
        self.sightings.append(Sighting(fit.reading.cause, fit.strength, says, options, fall))
        return True

    def _tone_mapped(self, reading: Reading, before: float, after: float) -> Sighting:
        """Delta E is no evidence here, since a tone mapping changes the light under any reading."""
        given = self._given
        options = remedy.options_for(reading, given.tagged, given.reference, given.distorted)
        says = (
            f"{remedy.in_words(reading, given.tagged)}, after tone mapping: "
            f"at equal light, the error of its chroma falls from {before:.1f} to {after:.1f} codes"
        )
        details = {"chroma_error": round(before, 1), "chroma_error_undone": round(after, 1)}
        return Sighting("transfer_mismatch", (before / (after + 1)) ** 2, says, options, details=details)

    def _colours(self) -> Reading | None:
        """Look for mistaken signals and another grade. Return the reading that predicts the codes, if any."""
        pair = self._mended
        ref, dist = pair.ref_cells, pair.dist_cells
        if dist.is_blank or (flat := ref.flattest()).size < LEAST_SAMPLES:
            return None
        ref_codes, dist_codes = ref.codes[:, flat], dist.codes[:, flat]
        activity = ref.activity[0].ravel()[flat]
        fit = fit_colours(pair.tagged, ref_codes, dist.values.reshape(3, -1)[:, flat], activity)
        if not fit.is_related:
            return None
        is_colourful = np.square(ref.values.reshape(3, -1)[1:, flat]).sum(axis=0).mean() > _LEAST_COLOUR**2
        self.tested |= {*_OF_LEVELS, *_OF_COLOUR * bool(is_colourful)}
        if fit.reading.cause:
            return fit.reading if self._names(fit) else None
        if grade := regrade(fit, ref_codes, dist_codes, activity, pair.display):
            as_sdr = as_tone_mapped(fit, ref_codes, dist_codes)
            self.sightings.append(self._tone_mapped(*as_sdr) if as_sdr else grade)
            return None
        faint = faint_matrix(fit, ref, dist)
        return faint.reading if faint and self._names(faint) else fit.reading

    def _overlays(self, reading: Reading) -> None:
        pair = self._mended
        ref, seen = pair.ref_cells, pair.dist_cells.values

        def predicted(by: Reading) -> Floats:
            return pair.tagged.dist.to_luma_and_chroma(by.predicted(ref.codes)).reshape(seen.shape)

        expected, is_converted = predicted(reading), not reading.ref.differs_only_in_levels(reading.dist)
        if reading.dist.transfer in ("sdr", "hlg") and reading.dist.transfer != reading.ref.transfer:
            # There is no telling what a converter made of light that is too bright for its target.
            is_clipped = (
                abs(predicted(reading.clipped_at(1)) - predicted(reading.clipped_at(np.inf))).max(axis=0) > 1
            )
            expected = np.where(is_clipped, seen, expected)
        self.sightings += overlays(expected, seen, ref.active, self._area, is_converted=is_converted)
        self.tested.add("overlay")

    def look_for_causes(self) -> None:
        given = self._given
        if given.ref_cells.is_blank:
            return
        picture = given.picture_shift()
        if moved := Registration(picture.shift or self._undone.picture, self._undone.chroma):
            self._area = moved.common_area(given.reference.picture, given.distorted.picture)
            self._mended = SampledPair(*moved.applied(given.reference, given.distorted), given.display)
        are_swapped, reading, chroma = self._fields(picture), self._colours(), MeasuredShift()
        # Swapped fields spoil fine detail all over, and move the chroma's rows too.
        if reading and not are_swapped:
            self._overlays(reading)
        if picture.is_tested and not are_swapped:
            chroma = given.chroma_shift(reading or given.tagged, picture.shift)
        self._note_shifts(picture, chroma)


def examine(
    reference: Frame,
    distorted: Frame,
    display: Display,
    undone: Registration | None,
    *,
    diagnoses: bool = True,
) -> Observation:
    """Return what a pair shows. `undone` holds the shifts that `--register` undoes, if that is on."""
    examination = _Examination(replace(reference), replace(distorted), display, undone or Registration())
    if undone or (undone is not None and not diagnoses):
        examination.shifts_undone()
    if diagnoses:
        examination.look_for_causes()
    sightings = tuple(examination.sightings)
    return Observation(sightings, frozenset(examination.tested | {one.id for one in sightings}))
