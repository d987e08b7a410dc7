from stored_wafer import cli, store  # noqa: F401
