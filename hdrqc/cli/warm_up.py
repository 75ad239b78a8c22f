"""Compile the kernels now, so that no later run waits for them."""

import argparse
from pathlib import Path

import hdrqc


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "They are kept in NUMBA_CACHE_DIR, beside the package, or in ~/.cache/hdrqc."


def run(arguments: argparse.Namespace) -> int:
    import compileall

    from hdrqc.engine.plan import Plan
    from hdrqc.engine.settings import Settings
    from hdrqc.engine.warm_up import warm_up, warm_up_ladders
    from hdrqc.errors import UsageError
    from hdrqc.kernels.cache import cache_folder
    from hdrqc.kernels.numba_internals import are_usable

    if not are_usable():
        raise UsageError("kernels cannot be kept with this version of Numba; install another")
    if cache_folder() is None:
        raise UsageError("there is no folder in which kernels can be kept; set NUMBA_CACHE_DIR to one")
    warm_up(Plan.of(Settings(metrics="default,intent,xpsnr,pq_psnr_cl,ssim@pu21,vif@ictcp")))
    warm_up_ladders()
    # An editable install under PYTHONDONTWRITEBYTECODE would otherwise parse every module at each start.
    compileall.compile_dir(Path(hdrqc.__file__).parent, quiet=2)
    print(f"The kernels are in {cache_folder()}")
    return 0
