"""The model of origin on a patient's own anatomy."""
