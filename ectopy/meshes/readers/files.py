"""Moved to `heart_file`."""

from ectopy.meshes.readers.heart_file import CARP_SUFFIXES as CARP_SUFFIXES
