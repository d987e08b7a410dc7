"""What names, comments and headers say of a measurement's bias."""
