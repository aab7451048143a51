"""The model of steps with windows: where they are laid, and how it is solved."""
