"""The gauge's filter in float. Most modules have a twin of the same name in the C library."""
