"""Moved to `ectopy.text`."""

from ectopy.text import decode_start as decode_start
