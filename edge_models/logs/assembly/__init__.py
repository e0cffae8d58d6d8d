"""From what a reader found to a log: joined, put in order, cut into cycles and checked."""
