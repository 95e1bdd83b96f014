"""What CF attributes declare: units, reference systems, calendars and gaps."""
