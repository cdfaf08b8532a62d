"""Compiled code, vectors of sixteen lanes, multigrid and threads."""
