"""The path sets of logit route choice, and what their paths cost."""
