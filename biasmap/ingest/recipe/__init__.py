"""The recipe `biasmap.toml`: its keys, its path templates, and reading it."""
