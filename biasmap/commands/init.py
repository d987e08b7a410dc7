"""`biasmap init`."""

from pathlib import Path

import click


@click.command("init")
@click.argument("wafer_dir", type=click.Path(exists=True, file_okay=False, path_type=Path))
def command(wafer_dir: Path) -> None:
    """Draft a recipe from the files found.

    Looks at names and data, tries one die, writes WAFER_DIR/biasmap.toml and says what it guessed.
    An existing recipe is never overwritten.
    """
    from biasmap.core.errors import UsageError
    from biasmap.ingest import RECIPE_NAME
    from biasmap.ingest.draft import draft_recipe
    from biasmap.ingest.recipe.loading import recipe_in
    from biasmap.ingest.text import for_terminal
    from biasmap.pipeline.drafting import try_recipe

    path = recipe_in(wafer_dir) or wafer_dir / RECIPE_NAME
    refusal = UsageError(f"{path} exists already, and is left as it is. Rename it to get a new draft.")
    if path.exists():
        raise refusal
    draft = draft_recipe(wafer_dir, try_recipe)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(draft.text)
    except FileExistsError:
        raise refusal from None
    lines = [f"Wrote {path}. It rests on these guesses:", *(f"  {guess}" for guess in draft.guesses)]
    for line in [*lines, f'Correct what is wrong, then try: biasmap check "{wafer_dir}"']:
        click.echo(for_terminal(line))
