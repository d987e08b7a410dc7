"""Trend laws: how a die's elements follow its bias. Functions of arrays that touch no file."""
