"""Results in words and units, for the terminal and the report alike."""
