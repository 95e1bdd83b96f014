"""Files: tables, written results and the saved format."""
