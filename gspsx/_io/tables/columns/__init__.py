"""From a column's cells to its values: numbers, dates, gaps and limits."""
