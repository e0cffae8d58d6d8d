"""The life left, forecast from the gauge's own history of health."""
