"""Units of time, length and speed."""


def _words(units: dict[str, str]) -> dict[str, str]:
    return {word: unit for unit, words in units.items() for word in (unit, *words.split())}


HOURS = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0}
KILOMETRES = {"m": 0.001, "km": 1.0, "ft": 0.0003048, "mi": 1.609344}
KILOMETRES_AN_HOUR = {"km/h": 1.0, "mph": 1.609344, "m/s": 3.6, "ft/s": 1.09728, "ft/min": 0.018288}
TIME_WORDS = _words({"s": "sec secs seconds", "min": "mins minutes", "h": "hr hrs hours"})
LENGTH_WORDS = _words(
    {
        "m": "meter meters metre metres",
        "km": "kilometer kilometers kilometre kilometres",
        "ft": "foot feet",
        "mi": "mile miles",
    }
)
SPEED_WORDS = _words(
    {"km/h": "kph kmh kmph km/hr", "mph": "mi/h", "m/s": "mps", "ft/s": "fps", "ft/min": ""}
)
