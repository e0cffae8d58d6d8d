"""What every reader needs to open a file: size limits, encodings and optional libraries."""
