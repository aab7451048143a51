"""A global search for step tolls, for any objective and under any edits."""
