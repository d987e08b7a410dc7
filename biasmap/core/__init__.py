"""What every layer shares: the sweep, quantities and their units, nominal bias points, and errors."""
