"""The certificate and tables of the schemes that ration by price."""
