"""Units of time and length."""

HOURS = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0}
KILOMETRES = {"m": 0.001, "km": 1.0, "ft": 0.0003048, "mi": 1.609344}
