"""The Prefect server that a command starts or joins, and the schedule that `serve` runs on it."""
