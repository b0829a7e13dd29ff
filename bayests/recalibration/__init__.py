"""The Hull-White extension and consistent re-calibration, after Harms et al. (2016)."""

from bayests.recalibration.extension import HullWhite
from bayests.recalibration.parameters import Parameters
from bayests.recalibration.processes import Moment, StochasticVolatility, Stress
from bayests.recalibration.rolling import Rolling, estimate
from bayests.recalibration.scenarios import Scenarios, simulate
from bayests.recalibration.studies import Study, load, study

__all__ = [
    "HullWhite",
    "Moment",
    "Parameters",
    "Rolling",
    "Scenarios",
    "StochasticVolatility",
    "Stress",
    "Study",
    "estimate",
    "load",
    "simulate",
    "study",
]
