"""From a file's bytes to its rows of data: the encoding, the delimiter, the headings, and what is no data."""
