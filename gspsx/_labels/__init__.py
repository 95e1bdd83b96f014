"""The one reversible boundary between labelled data and arrays."""
