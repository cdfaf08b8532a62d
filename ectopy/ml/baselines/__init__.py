"""Other papers' classifiers, and their comparison with ours and with the clinical rules."""
