"""The penalty method: descent on the objective of `objectives/penalty.py`, at a finite λ."""

from distwri.job.settings import Inversion
from distwri.methods.descent import Descent, descent_needs
from distwri.planning.request import Needs


class Penalty(Descent):
    @staticmethod
    def needs(settings: Inversion) -> Needs:
        return descent_needs(settings, penalty=True)
