"""Flows that turn a store into a report, exports or large-signal models."""

from pathlib import Path

from prefect import flow


@flow(name="biasmap-report", persist_result=False)
def refresh_report(
    store: Path,
    out: Path,
    lot: str | None = None,
    wafer: str | None = None,
    type: str | None = None,
    device: str | None = None,
) -> Path:
    """Write the HTML report of a store into `out`, as `biasmap report` does. Returns its first page."""
    from biasmap.dashboards import write_report

    return write_report(store, out, lot=lot, wafer=wafer, type=type, device=device)


@flow(name="biasmap-export", persist_result=False)
def export_models(
    store: Path,
    out: Path,
    lot: str | None = None,
    wafer: str | None = None,
    type: str | None = None,
    device: str | None = None,
    die: tuple[int, int] | None = None,
    site: str | None = None,
    temperature: float | None = None,
) -> list[Path]:
    """Write model tables and netlists into `out`, as `biasmap export` does. Returns a folder per device."""
    from biasmap.exports.folder import export

    return export(
        store,
        out,
        lot=lot,
        wafer=wafer,
        type=type,
        device=device,
        die=die,
        site=site,
        temperature=temperature,
    )


@flow(name="biasmap-model", persist_result=False)
def build_models(
    store: Path,
    out: Path,
    lot: str | None = None,
    wafer: str | None = None,
    type: str | None = None,
    device: str | None = None,
    die: tuple[int, int] | None = None,
    site: str | None = None,
    temperature: float | None = None,
    input_volts: tuple[float, float] | None = None,
    output_volts: tuple[float, float] | None = None,
    band_ghz: tuple[float, float] | None = None,
    split: int = 0,
) -> list[Path]:
    """Write large-signal models into `out`, as `biasmap model` does. Returns a folder per device."""
    from biasmap.models.folder import model

    return model(
        store,
        out,
        lot=lot,
        wafer=wafer,
        type=type,
        device=device,
        die=die,
        site=site,
        temperature=temperature,
        input_volts=input_volts,
        output_volts=output_volts,
        band_ghz=band_ghz,
        split=split,
    )
