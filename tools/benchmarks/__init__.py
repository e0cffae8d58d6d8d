"""What `tools/bench.py` runs. Each module has a `run`, whose parameters are its arguments."""
