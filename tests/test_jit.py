import os
import subprocess
import sys

KERNEL = """
from ectopy.numerics.jit import compiled

@compiled
def twice(x):
    return 2 * x

assert twice(2) == 4
"""


def test_kinds_of_processor_share_no_file_of_the_cache(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    for processor in ({}, {"NUMBA_CPU_NAME": "generic"}):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | processor
        subprocess.run([sys.executable, tmp_path / "kernel.py"], env=environment, check=True)
    assert len(list(tmp_path.rglob("*.nbi"))) == 2
