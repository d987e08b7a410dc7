"""Two-port algebra, de-embedding and gains: functions of arrays that touch no file."""
