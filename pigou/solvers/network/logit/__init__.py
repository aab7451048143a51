"""Models of logit route choice, and the path sets that several solves share."""
