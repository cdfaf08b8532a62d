"""`ectopy review`: a local web page on which a cohort's answers are checked and corrected."""
