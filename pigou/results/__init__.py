"""What comes back: certificates and tables, by problem."""
