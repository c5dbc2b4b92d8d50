"""The reduced method, or conventional full-waveform inversion: descent with the PDE exact."""

from distwri.job.settings import Inversion
from distwri.methods.descent import Descent, descent_needs
from distwri.planning.request import Needs


class Reduced(Descent):
    @staticmethod
    def needs(settings: Inversion) -> Needs:
        return descent_needs(settings, penalty=False)
