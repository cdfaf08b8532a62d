import os
import resource
import subprocess
import sys
from functools import partial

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


def run_kernel(folder, **options):
    """What a new process logs as it uses the kernel."""
    code = "import logging; logging.basicConfig(level='INFO'); import kernel"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    done = subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        **options,
    )
    assert done.returncode == 0, done.stderr
    return done.stderr


def test_compiling_is_announced_and_survives_a_full_disk_and_a_damaged_cache(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)
    full = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (2000, 2000))  # holds only the index
    assert "Compiling" in run_kernel(tmp_path, preexec_fn=full)
    assert not list(tmp_path.rglob("*.nbc"))
    assert "Compiling" in run_kernel(tmp_path)
    for pattern, kept in (("*.nbi", 0), ("*.nbc", 500)):
        os.truncate(next(tmp_path.rglob(pattern)), kept)
        assert "Compiling" in run_kernel(tmp_path)
    assert "Compiling" not in run_kernel(tmp_path)
