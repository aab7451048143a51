"""What comes back: tables, the equilibrium certificate, the report and writers."""
