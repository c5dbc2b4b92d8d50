"""How the automatic method inverts elastic data. `recipe.py` says what each number means."""

from distwri.media.acoustic_recipes import RECIPES as RECIPES
