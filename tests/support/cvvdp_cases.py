"""Made-up clips on which the package of ColorVideoVDP's authors was run.

To pin its values anew, run `python -m tests.support.cvvdp_cases FOLDER`, and then the script that it writes
there, in an environment with cvvdp==0.5.7.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tests.support import oracle
from tests.support.clips import noisy, scene


class Case(NamedTuple):
    width: int
    height: int
    frames: int
    rate: float = 30
    ppd: float | None = None
    peak: float | None = None
    level: int = 0
    """Codes added to the luma."""
    transfer: str = "pq"

    def clips(self):
        """The encode is noisy, flickers, and is a little off in colour."""
        world = scene(self.frames, self.width, self.height, speed=1.5)
        ref = [((y.astype(int) + self.level).clip(64, 940).astype(np.uint16), u, v) for y, u, v in world]
        return ref, [(y + k % 2 * 2, u + 1, v) for k, (y, u, v) in enumerate(noisy(ref, 5))]

    def lights(self):
        return [[oracle.light(one, self.transfer) for one in clip] for clip in self.clips()]


CASES = {
    "still": Case(192, 108, 1),
    "odd rows": Case(160, 91, 12, 24),
    "odd columns": Case(131, 72, 12, 25),
    "60 Hz": Case(96, 54, 24, 60),
    "120 Hz": Case(64, 36, 40, 120),
    "near": Case(192, 108, 6, ppd=20),
    "far": Case(192, 108, 6, ppd=200),
    "bright and clipped": Case(128, 72, 6, peak=600, level=250),
    "dark": Case(128, 72, 6, level=-370),
    "hlg": Case(128, 72, 6, transfer="hlg"),
    "tiny": Case(10, 6, 6),
}
OF_THE_AUTHORS = {
    "120 Hz": 9.5487,
    "60 Hz": 9.60968,
    "bright and clipped": 9.87377,
    "dark": 9.90223,
    "far": 9.52314,
    "hlg": 9.81063,
    "near": 9.06421,
    "odd columns": 9.44965,
    "odd rows": 9.30271,
    "still": 9.87026,
    "tiny": 9.92003,
}
_SCRIPT = """
import json, pathlib, numpy, pycvvdp, torch
found = {}
for path in sorted(pathlib.Path(__file__).parent.glob("*.npz")):
    case = numpy.load(path)
    light = pycvvdp.vvdp_display_photo_eotf(float(case["peak"]), 1e6, "BT.2020-PQ", E_ambient=10)
    geometry = pycvvdp.vvdp_display_geometry((3840, 2160), ppd=float(case["ppd"])) if case["ppd"] else None
    metric = pycvvdp.cvvdp("standard_hdr_pq", light, geometry, device=torch.device("cpu"), quiet=True)
    ref, dist = torch.tensor(case["signals"], dtype=torch.float32)
    found[path.stem] = round(metric.predict(dist, ref, "FHWC", float(case["rate"]))[0].item(), 5)
print(json.dumps(found, indent=4))
"""

if __name__ == "__main__":
    for name, case in CASES.items():
        display = {"rate": case.rate, "ppd": case.ppd or 0, "peak": case.peak or 1500}
        np.savez(Path(sys.argv[1], name), signals=oracle.pq(np.array(case.lights())), **display)
    Path(sys.argv[1], "pin.py").write_text(_SCRIPT)
