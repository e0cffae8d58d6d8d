"""Material that tests, tools and fuzzers share: ready bundles, small models and test rigs."""
