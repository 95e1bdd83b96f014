"""Station records in tables of any layout, as datasets over times and stations, and back."""
