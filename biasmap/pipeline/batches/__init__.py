"""Batches of dies, and the worker processes that do them."""
