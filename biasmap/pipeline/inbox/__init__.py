"""The watched inbox of `biasmap serve`."""
