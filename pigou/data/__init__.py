"""What a problem is: plain types and their formulas. No files, and no searches."""
