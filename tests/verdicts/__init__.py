"""Seeded hunts for wrong verdicts. PIGOU_CASES sets how many cases each test tries."""

import os


def seeds(default):
    first = int(os.environ.get("PIGOU_FIRST_CASE", 0))
    return range(first, first + int(os.environ.get("PIGOU_CASES", default)))
