"""Which file is which: the device, die and role of each file in a folder."""
