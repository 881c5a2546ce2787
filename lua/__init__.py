"""The ledger's scripts and the Envoy filter, as package data."""
