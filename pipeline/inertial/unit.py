"""The navigation unit that `[inertial]` describes."""

from swathd.pipeline.config.inertial import Inertial
from swathd.pipeline.inertial.aided import AidedUnit
from swathd.pipeline.inertial.steady import SteadyUnit


def inertial_unit(settings: Inertial, ground_m: float) -> AidedUnit | SteadyUnit:
    """Both kinds take every unit's records in `on_records`, and give their own.

    A strip starts in mid-flight, long after the filter has settled. So `checkpoint` gives the state once a second,
    for the journal, and whoever reads the journal hands it to `resume`.
    """
    return SteadyUnit(settings, ground_m) if settings.gnss is None else AidedUnit(settings)
