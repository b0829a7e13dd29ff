"""The evidence in sentences, gravest first, each with what to do about it."""

from bayests.diagnostics.findings import cautions, shape, weakness
from bayests.diagnostics.study import Study

_TOPICS = (
    shape.overview,
    shape.flat_directions,
    cautions.sampler,
    cautions.overconfidence,
    shape.runaways,
    shape.bounds,
    shape.rivals,
    weakness.weak_parameters,
    shape.copies,
    cautions.misfit,
    cautions.prior,
)


def write(study: Study) -> tuple[str, ...]:
    return tuple(text for topic in _TOPICS for text in topic(study))
