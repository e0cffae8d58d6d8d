"""The gauge, described once. `python -m tools.description` writes all that follows from it."""
