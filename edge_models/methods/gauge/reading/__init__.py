"""The fuel gauge's reading, in float. Each module has the name of its twin in C."""
