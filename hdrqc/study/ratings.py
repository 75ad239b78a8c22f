"""From each viewer's ratings to mean opinion scores, as Costa (2021) does it in section 3.2."""

from collections.abc import Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hdrqc.color.arrays import Floats
from hdrqc.errors import UsageError
from hdrqc.study.sheet import VIEWER, Sheet
from hdrqc.tables import key_of

_RATING = "rating", "score", "vote", "opinion", "opinion_score", "grade", "response"
_LEAST_SPREAD = 1e-12  # A viewer whose standard deviation is less gave one rating throughout.


class Opinions(NamedTuple):
    mos: Floats
    ci: Floats | None
    """Half the width of each 95% interval."""
    viewers: Sequence[str] = ()
    rejected: Sequence[str] = ()


def _is_erratic(scores: np.ma.MaskedArray) -> NDArray[np.bool_]:
    """Return which viewers BT.500 rejects: those often far from the others, as often above as below."""
    offsets = scores - scores.mean(axis=1, keepdims=True)
    kurtosis = (offsets**4).mean(axis=1) / (offsets**2).mean(axis=1) ** 2
    spread = scores.std(axis=1, ddof=1)
    is_normal = np.ma.filled((kurtosis >= 2) & (kurtosis <= 4), False)
    limits = np.maximum(np.where(is_normal, 2, np.sqrt(20)) * spread.filled(np.inf), 1e-9)[:, None]
    above, below = ((sign * offsets.filled(0) >= limits).sum(axis=0) for sign in (1, -1))
    far = above + below
    return np.asarray((far > 0.05 * scores.count(axis=0)) & (abs(above - below) < 0.3 * far))


def opinions_of(ratings: Floats, viewers: Sequence[str]) -> Opinions:
    """Return the MOS from a matrix of ratings, stimuli by viewers, with NaN where one was not given."""
    raw = np.ma.masked_invalid(ratings)
    spread = np.ma.filled(raw.std(axis=0, ddof=1), 0)
    scores = (raw - raw.mean(axis=0)) / np.ma.masked_less(spread, _LEAST_SPREAD)
    # Costa's viewers all rated everything. Ours may not, so z-scores are moved to the level of what each saw.
    plain = raw.mean(axis=1)
    seen = np.ma.array(np.broadcast_to(plain.filled(0)[:, None], raw.shape), mask=np.ma.getmaskarray(raw))
    usual_spread = np.sqrt(seen.var(axis=0) + raw.var(axis=1).mean())
    scores = (scores * usual_spread + seen.mean(axis=0) - plain.mean()) / plain.std()
    kept = (spread >= _LEAST_SPREAD) & ~_is_erratic(scores)
    means, raw_means = scores[:, kept].mean(axis=1), raw[:, kept].mean(axis=1)
    if kept.sum() < 2 or not means.std() > 1e-9:
        raise UsageError("fewer than two viewers gave ratings that vary and agree, so there is no MOS")
    gain = raw_means.std() / means.std()
    ci = 1.96 * gain * scores[:, kept].std(axis=1, ddof=1) / np.ma.sqrt(scores[:, kept].count(axis=1))
    mos = gain * (means - means.mean()) + raw_means.mean()
    rejected = [name for name, is_kept in zip(viewers, kept, strict=True) if not is_kept]
    return Opinions(mos.filled(np.nan), ci.filled(np.nan), viewers, rejected)


def _shared_key(table: Sheet, ratings: Sheet) -> tuple[str, str]:
    """Return the column of `table`, and that of `ratings`, by whose names their rows can be matched."""
    for name in table.names:
        keys = list(filter(None, table.texts(name)))
        for other in ratings.names if not table.is_numeric(name) else filter(None, [ratings.find(name)]):
            if len(set(keys)) == len(keys) and 2 * len(set(keys) & set(ratings.texts(other))) > len(keys):
                return name, other
    raise UsageError(f"{ratings.path}: no column of it names most of the rows of {table.path}, each once")


def read_ratings(table: Sheet, ratings: Sheet, patterns: Sequence[str]) -> Opinions:
    """Return the MOS of the table's rows. `ratings` has a column per viewer, or a row per rating."""
    if ratings is table:
        viewers = table.matching(patterns)
        return opinions_of(np.transpose([table.numbers(name) for name in viewers]), viewers)
    table_key, key = _shared_key(table, ratings)
    rows = {name: row for row, name in enumerate(dict.fromkeys(ratings.texts(key)))}
    of_viewers = [name for name in ratings.names if VIEWER.fullmatch(key_of(name))]
    stimuli, what = ratings.texts(key), ratings.find(*_RATING)
    if of_viewers and what and not patterns:
        given = list(zip(stimuli, ratings.texts(of_viewers[0]), ratings.numbers(what), strict=True))
    else:
        viewers = ratings.matching(patterns) or [name for name in of_viewers if name != key]
        if len(viewers) < 2:
            raise UsageError(
                f"{ratings.path}: name the viewers' columns with --viewers; "
                "or, with a row for each rating, call two columns viewer and rating"
            )
        given = [one for name in viewers for one in zip(stimuli, repeat(name), ratings.numbers(name))]
    columns = {name: column for column, name in enumerate(dict.fromkeys(viewer for _, viewer, _ in given))}
    sums = np.zeros((2, len(rows), len(columns)))
    for stimulus, viewer, rating in given:  # What a viewer rated twice gets the mean.
        sums[:, rows[stimulus], columns[viewer]] += (0, 0) if np.isnan(rating) else (rating, 1)
    everyone = opinions_of(sums[0] / np.where(sums[1], sums[1], np.nan), list(columns))
    assert everyone.ci is not None
    order = [rows.get(name, -1) for name in table.texts(table_key)]
    mos, ci = (np.append(column, np.nan)[order] for column in (everyone.mos, everyone.ci))
    return everyone._replace(mos=mos, ci=ci)
