"""Trend laws, tables for nonlinear models, and SPICE. A run imports this, so it imports nothing itself."""
