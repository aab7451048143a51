"""What a problem is: typed descriptions, readers, validation and bundled examples."""
