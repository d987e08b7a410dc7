"""The large-signal HBT of Kim et al. (2001), from its layers or from a stored collector law."""
