"""Results of bottleneck problems."""
