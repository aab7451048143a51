"""Units of time and length."""

HOURS = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0}
KILOMETRES = {"m": 0.001, "km": 1.0, "ft": 0.0003048, "mi": 1.609344}
LENGTH_WORDS = {
    word: unit
    for unit, words in {
        "m": "m meter meters metre metres",
        "km": "km kilometer kilometers kilometre kilometres",
        "ft": "ft foot feet",
        "mi": "mi mile miles",
    }.items()
    for word in words.split()
}
# In km/h.
SPEEDS = {"mph": 1.609344, "kph": 1.0, "kmh": 1.0, "kmph": 1.0, "km/h": 1.0, "m/s": 3.6}
