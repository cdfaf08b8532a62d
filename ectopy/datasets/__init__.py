"""The data set file, and the ways into and out of it."""
