"""The formats of anatomy files: each gives a mesh, a volume of values, or points."""
