"""Models that choose tolls, or anything else, with the drivers' answer in mind."""
