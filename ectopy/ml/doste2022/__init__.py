"""Every analysis of Doste 2022, and those that it left open (docs/study.md)."""
