"""How much input is accepted. Past a limit the refusal is quick, and nothing of that size is allocated."""

from biasmap.core.errors import DataError

MEGABYTE = 1_000_000

FILE_BYTES = 256 * MEGABYTE
TOUCHSTONE_BYTES = 32 * MEGABYTE
MANIFEST_BYTES = 64 * MEGABYTE
RECIPE_BYTES = 1 * MEGABYTE
LINES = 10_000_000
TABLE_LINES = 500_000  # of a Touchstone file or one block, whose rows may wrap
FREQUENCIES = 120_000  # network analysers sweep up to about 100,000
BIASES_PER_FILE = 100_000
BIASES_PER_DIE = 10_000
VALUES_PER_DIE = 10_000_000  # bias points × frequencies
VARIABLES = 1_000  # named values of one block
COORDINATE = 10**9


def check_count(count: float, limit: int, what: str, line: int | None = None) -> None:
    """Refuse a count, found or only announced, that is past its limit."""
    if count > limit:
        where = f"line {line}: " if line else ""
        shown = f"{count:,}" if count < 1e18 else "more than 1e18"
        raise DataError(f"{where}{shown} {what} are past the limit of {limit:,}. Correct or split the file")
