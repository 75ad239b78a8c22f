"""An inspection for people: measured light beside the declared, what the content is like, and the faults."""

from rich.console import Console
from rich.text import Text

from hdrqc.engine.result import Inspection
from hdrqc.phrases import counted
from hdrqc.report import words
from hdrqc.report.terminal import print_findings, print_input, print_rows, print_verdict
from hdrqc.video.options import Crop


def print_inspection(inspection: Inspection, out: Console, warnings: Console) -> None:
    video, active = inspection.input, Crop(**inspection.light["active_picture"])
    print_input("Input", video, out)
    out.print(Text(" " * 11 + words.metadata(video), "dim"), soft_wrap=True)
    if active.x or active.y:
        out.print(Text(" " * 11 + f"black bars around {active} (W:H:X:Y)", "dim"), soft_wrap=True)
    for rows_of in (words.light_rows, words.content_rows):
        out.print()
        print_rows(rows_of(inspection.to_dict()), out, least_widths=(24, 9))
    out.print()
    print_findings(inspection.findings, out, warnings)
    hint = "; --profile turns faults into failures" if inspection.passed and inspection.findings else ""
    against = f" against {inspection.profile}" if inspection.profile else hint
    print_verdict(inspection.passed, f"{counted(inspection.frame_count)} checked{against}", out)
