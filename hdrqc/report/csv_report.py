"""The CSV report: a row for each pair, with an empty cell where a metric has no score."""

import csv
from typing import TextIO

from hdrqc.engine.result import Report


def write_csv(report: Report, file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["ref", "dist", "time", *report.metrics])
    for frame in report.frames:
        writer.writerow([frame.ref, frame.dist, round(frame.time, 6), *map(frame.scores.get, report.metrics)])
