"""From a recipe and a folder of files to each die's sweeps."""

from biasmap.ingest.load import input_hash, load_die, read_file
from biasmap.ingest.planning.inputs import Input, list_inputs
from biasmap.ingest.planning.job import DieData, DieFile, DieJob, Plan, Reject
from biasmap.ingest.planning.plan import plan_folder
from biasmap.ingest.planning.wafers import find_wafers
from biasmap.ingest.recipe.declaration import DeviceRecipe, Recipe
from biasmap.ingest.recipe.limit import Limit
from biasmap.ingest.recipe.loading import RECIPE_NAME, find_recipe, load_recipe

__all__ = [
    "RECIPE_NAME",
    "DeviceRecipe",
    "DieData",
    "DieFile",
    "DieJob",
    "Input",
    "Limit",
    "Plan",
    "Recipe",
    "Reject",
    "find_recipe",
    "find_wafers",
    "input_hash",
    "list_inputs",
    "load_die",
    "load_recipe",
    "plan_folder",
    "read_file",
]
