"""Where a table keeps its times, its stations and its variables. Names propose, and values verify."""
