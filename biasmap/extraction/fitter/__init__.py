"""The joint least-squares fit that all device types share, and its uncertainties."""
