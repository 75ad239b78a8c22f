"""Saving a result in the formats asked for."""

from collections.abc import Mapping

from hdrqc.engine.result import Inspection, Report
from hdrqc.report.csv_report import write_csv
from hdrqc.report.destination import save_json, writing
from hdrqc.report.json_report import write_json
from hdrqc.report.vmaf_report import write_vmaf

WRITERS = {"json": write_json, "csv": write_csv, "vmaf": write_vmaf}


def save(result: Report | Inspection, paths: Mapping[str, str]) -> None:
    """Write the result to each path, in the format that is its key. An inspection is always JSON."""
    for form, name in paths.items():
        if isinstance(result, Report):
            with writing(name) as file:
                WRITERS[form](result, file)
        else:
            save_json(result.to_dict(), name)
