"""How the automatic method inverts elastic data. `recipe.py` says what each number means."""

from dataclasses import replace

from distwri.media import acoustic_recipes
from distwri.media.recipe import Opening, Pace, Recipe

RECIPES = replace(
    acoustic_recipes.RECIPES,
    records=Recipe(
        muted_cells=3,
        background=[Pace(0.1, 16, penalty=0.01)] * 2,
        climb=Pace(0.07, 30),
        polish=Pace(0.07, 24),
        heavier=(),
        keys={"misfit": "phase", "gains": "offset"},
        further_misfit="robust",
        log_variation=(0.3, 3.0),
        damping=(0.5, 0.25),
        picks=0.2,
    ),
    search=Opening("profile", Pace(0.08, 16, 40.0), variation=0.3, layering=30.0),
    early_arrivals=None,
    surface_waves=True,
)
