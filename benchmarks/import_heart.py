"""The CPU time of importing hearts: python benchmarks/import_heart.py FILE..."""

import os
import sys
from pathlib import Path

from ectopy.meshes.importing.importer import read_shape
from ectopy.meshes.readers.heart_file import HeartFile


def cpu_s():
    """With that of VTK's own process."""
    return sum(os.times()[:4])


files = [HeartFile(path=Path(name)) for name in sys.argv[1:]]
read_shape(files[0])  # loads the libraries
for file in files:
    start = cpu_s()
    shape = read_shape(file)
    print(f"{file.name}: {cpu_s() - start:.2f} s as a {shape.notes['kind']}")
