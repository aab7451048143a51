"""The parts of a toll curve's design."""
