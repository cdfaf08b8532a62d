"""Moved to `locations`."""

from ectopy.workflows.locations import locate_files as locate_files
