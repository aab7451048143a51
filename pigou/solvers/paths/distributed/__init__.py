"""The parts of the engine for a value of time that differs among the drivers of a market."""
