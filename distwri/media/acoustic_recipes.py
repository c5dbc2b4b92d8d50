"""How the automatic method inverts acoustic data. `recipe.py` says what each number means."""

from distwri.media.recipe import EarlyArrivals, Opening, Pace, Recipe, Recipes

RECIPES = Recipes(
    records=Recipe(
        muted_cells=3,
        # While cycles may still be skipped. Such a step costs two or three of the reduced method.
        background=[Pace(0.08, 10, penalty=0.1)] * 2,
        climb=Pace(0.08, 16),
        polish=Pace(0.05, 25),
        # Lighter weights are not tried: under wrong physics the held-out traces gain by artefacts.
        heavier=(2.5, 6.25),
        heavier_holds=True,  # in noise, the simpler model is the better
        keys={"misfit": "phase", "gains": "channel"},
        further_misfit="robust",  # they show in the amplitudes, which "phase" all but ignores
        log_variation=(0.6, 3.0),
        damping=(0.75, 0.33),  # strong at first, so that the early arrivals lead
    ),
    spectra=Recipe(
        muted_cells=5,
        background=[Pace(0.18, 15, 3.0, penalty=0.01), Pace(0.09, 20, 2.5, penalty=0.01)],
        climb=Pace(0.08, 25, from_near=15),
        polish=Pace(0.045, 35, from_near=26),
        heavier=(8.0,),  # much more flattens what the data does not reach
        keys={"total_variation": 0.02},
    ),
    early_arrivals=EarlyArrivals(window=1.0, damping=0.7, lowest_frequency=0.6, iterations=16),
    search=Opening("profile", Pace(0.15, 16, 40.0), variation=0.3, layering=30.0),
    descent=Opening("outward", Pace(0.11, 72, 4.0), variation=0.4),
    finish=Opening("multipliers", Pace(0.06, 50, 4.0), variation=0.6),
)
