"""A single bottleneck, its commuters and its step tolls."""
