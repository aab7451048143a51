"""Plots. They use only a result's summary and tables, so a saved result has them too."""
