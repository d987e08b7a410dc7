"""The HTML report: a folder that opens from disk, with no server and no network."""
