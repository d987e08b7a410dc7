"""The steps from a wafer folder to the store, without Prefect."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from biasmap.pipeline.folders import run

__all__ = ["run"]


def __getattr__(name: str) -> Any:
    """Import on first use: workers and the Prefect server need only a small part of this package."""
    if name != "run":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from biasmap.pipeline.folders import run

    return run
