"""Results as files, reports and plots."""
