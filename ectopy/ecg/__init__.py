"""Leads, recordings and their readers, beats, and the clinical rules."""
