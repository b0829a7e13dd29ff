"""The evidence in sentences, gravest first, each with what to do about it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr

from bayests.diagnostics import influence, verdicts
from bayests.diagnostics.point import Z90
from bayests.diagnostics.structure import Group
from bayests.diagnostics.symmetries import RELABELLING, SIGN_FLIP
from bayests.diagnostics.verdicts import AT_BOUND, IDENTIFIED, UNIDENTIFIED, WEAK, estimate_text
from bayests.estimation.checks import listing
from bayests.models.describe import quantity

if TYPE_CHECKING:
    from bayests.diagnostics.study import Study

OVERCONFIDENT = 2.0
_REJECTED = 0.001  # for the smallest p-value times the number of tests
_TRADE_OFF = 0.9  # the correlation of two estimates
_ALIKE = 0.99  # the cosine between two factors' loadings
_WORDS = ["none", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine"]


def _count(number: int) -> str:
    return _WORDS[number] if number < len(_WORDS) else str(number)


def _agree(items: object, one: str, many: str) -> str:
    return one if len(items) == 1 else many  # type: ignore[arg-type]


def _with(table: pd.DataFrame, verdict: str) -> list[str]:
    return list(table.index[table["verdict"] == verdict])


def _overview(study: "Study") -> Iterator[str]:
    counts, free = study.parameters["verdict"].value_counts(), len(study.parameters)
    subject = "The data" if study.fit else "Such data would"
    if counts.get(IDENTIFIED, 0) == free:
        yield f"{subject} identify {'the one free parameter' if free == 1 else f'all {free} free parameters'}."
        return
    names = {AT_BOUND: "on a bound"}
    rest = [
        f"{counts[v]} {'is' if counts[v] == 1 else 'are'} {names.get(v, v)}"
        for v in verdicts.VERDICTS[1:]
        if v in counts
    ]
    rank = f" The information has rank {study.structure.rank} of {free}." * (study.structure.rank < free)
    yield f"{subject} pin down {counts.get(IDENTIFIED, 0) or 'none'} of the {free} free parameters; {listing(rest)}.{rank}"


def _flat_group(study: "Study", group: Group) -> str:
    labels = study.point.labels
    names, spare = ([labels[i] for i in part] for part in (group.members, group.spare))
    cure = ", or drop --raw (raw=False)" * study.raw_is_to_blame
    if not group.combinations:
        they = _agree(names, "it", "them")
        return f"{listing(names)} {_agree(names, 'is', 'are')} not identified: the likelihood does not depend on {they}. Fix {they}{cure}."
    rows = [study.combinations.loc[combination.formula(labels)] for combination in group.combinations]
    first, values = group.combinations[0], [f"{row.name} = {estimate_text(row)}" for row in rows]
    if len(rows) == 1 and first.exact and first.power == 1 and (first.weights == 1).all():
        left = (
            f"Their sum is{', though only weakly' * (rows[0]['verdict'] == WEAK)}: {estimate_text(rows[0])}."
        )
    else:
        near = "" if all(combination.exact for combination in group.combinations) else "near these values "
        left = f"The data see only {near and 'this, ' + near.strip() + ': '}{listing(values, 4)}."
    return (
        f"{listing(names)} are not identified separately. {left} "
        f"Fix {_count(len(spare))} of them, such as {listing(spare)}{cure}."
    )


def _structure(study: "Study") -> Iterator[str]:
    structure, texts = study.structure, [_flat_group(study, group) for group in study.structure.groups]
    if not texts:
        return
    roles = study.roles[study.roles.isin(["forecast", "price"])]
    moved = [label for label in _with(study.derived, UNIDENTIFIED) if label in roles]
    safe = [f"{role}s" for role in roles.unique() if role not in roles[moved].tolist()]
    texts[-1] += f" {listing(safe).capitalize()} are unaffected." * bool(safe)
    if moved:
        texts[-1] += f" It does matter for the {listing(moved)}, which the data leave open."
    yield from texts
    if structure.usual_rank > structure.rank:
        yield (
            f"Part of this is peculiar to the values given, as when two speeds are equal: at values nearby the rank is "
            f"{structure.usual_rank}. Expect those parameters to be weak wherever the truth is close to these values."
        )


def _bounds(study: "Study") -> Iterator[str]:
    if names := _with(study.parameters, AT_BOUND):
        rows = study.parameters.loc[names]
        places = [
            f"{label} ({quantity(row['estimate'], row['unit'] or None, 2)})" for label, row in rows.iterrows()
        ]
        they = _agree(names, "it", "them")
        yield (
            f"The likelihood is highest with {listing(places)} at a limit, so standard errors do not apply to {they}, "
            f"and the others' hold {they} fixed. Use the profile or posterior interval, fix {they}, or simplify the model."
        )


def _modes(study: "Study") -> Iterator[str]:
    if study.modes is None:
        return
    table, rivals, disputed = study.modes
    if rivals:
        rival, names = table.iloc[rivals[0]], study.parameters.index[disputed]
        mass = f" and holds about {rival['mass']:.0%} of the posterior mass" if rival["mass"] >= 0.005 else ""
        yield (
            f"The data do not rule out {_count(len(rivals))} other {_agree(rivals, 'optimum', 'optima')}, with different "
            f"{listing(names)}. The nearest is {table['loglik'].iloc[0] - rival['loglik']:.2f} lower in log-likelihood{mass}. "
            "Compare them, and choose with a bound or a prior."
        )
    if (gain := max((profile.loglik.max() for profile in study.profiles.values()), default=0)) > 0.1:
        yield (
            f"A profile reached a log-likelihood {gain:.2f} above the MLE, so the search missed the best optimum. "
            "Fit again with more --starts (starts=)."
        )


def _twins(study: "Study", weak: np.ndarray) -> Iterator[tuple[list[str], np.ndarray]]:
    """Sets of factors that load and revert almost alike, with the weak parameters that belong to them."""
    space, factors = study.point.density.space, range(len(study.model.factor_names))
    if not study.model._affine:
        return
    system = space.system(study.point.vector)
    indices = [e.index if space.blocks[e.name].dims[:1] == ("factor",) else () for e in space.free]
    owned = weak & np.array([[factor in index for index in indices] for factor in factors])
    with np.errstate(all="ignore"):
        unit, speeds = (
            system.design / np.linalg.norm(system.design, axis=0),
            -np.log(system.transition.diagonal()),
        )
        alike = (np.abs(unit.T @ unit) > _ALIKE) & (np.abs(np.log(speeds / speeds[:, None])) < np.log(2))
    count, set_of = connected_components(alike & np.outer(owned.any(1), owned.any(1)))
    for members in (np.flatnonzero(set_of == number) for number in range(count)):
        if len(members) > 1:
            yield [study.model.factor_names[i] for i in members], owned[members].any(0)


def _ranges(study: "Study", chosen: np.ndarray) -> str:
    return listing(
        [f"{label} ({verdicts.range_text(row)})" for label, row in study.parameters[chosen].iterrows()], 6
    )


def _weak(study: "Study") -> Iterator[str]:
    weak = (study.parameters["verdict"] == WEAK).to_numpy()
    left = weak.copy()
    for factors, members in _twins(study, weak):
        if (members := members & left).any():
            left &= ~members
            yield (
                f"The factors {listing(factors)} move yields and revert almost alike, so the data can barely tell them "
                f"apart. That leaves {_ranges(study, members)} weak. Use one factor fewer, or a wider range of maturities."
            )
    linked = (np.abs(np.nan_to_num(study.correlation)) > _TRADE_OFF) & np.outer(left, left)
    count, group_of = connected_components(linked)
    for members in (group_of == group for group in range(count)):
        if members.sum() > 1:
            left &= ~members
            sharp = [
                f"{name} ({estimate_text(study.derived.loc[name])})"
                for name in study.sharp_functions(members)
            ]
            pinned = f" What the data do pin down is {listing(sharp, 4)}." * bool(sharp)
            yield (
                f"{_ranges(study, members)} are weakly identified, because they trade off against each other.{pinned} "
                "Do not interpret them one by one: fix one, or give it an informative prior."
            )
    if names := list(study.parameters.index[left]):
        yield (
            f"{_ranges(study, left)} {_agree(names, 'is', 'are')} only weakly identified. Quote "
            f"{_agree(names, 'its interval', 'their intervals')} rather than point estimates, and for sharper ones "
            "use a longer span of years, an informative prior or a smaller model."
        )
    if weak.any() and len(study.derived):
        sharp, loose = (_with(study.derived, verdict) for verdict in (IDENTIFIED, WEAK))
        parts = [f"Well determined all the same: {listing(sharp)}."] * bool(sharp)
        parts += [f"Poorly determined: {listing(loose)}."] * bool(loose)
        yield from filter(None, [" ".join(parts)])


def _copies(study: "Study") -> Iterator[str]:
    relations = [] if study.modes is None else study.modes.table["relation"].tolist()
    for kind, how in ((RELABELLING, "relabel the factors"), (SIGN_FLIP, "flip signs")):
        if count := relations.count(kind):
            yield (
                f"The best optimum has {_count(count)} exact {'copy' if count == 1 else 'copies'} that only "
                f"{how.replace(' ', 's ', 1) if count == 1 else how}. They are one model, not rivals, but chains that "
                "wander between them blur the posterior of single parameters. "
                f"{'Order the factors' if kind == RELABELLING else 'Fix the signs'} with bounds"
                f"{', or drop --raw (raw=False)' * bool(getattr(study.model, 'raw', False))}."
            )


def _overconfidence(study: "Study") -> Iterator[str]:
    ratios = study.parameters.loc[study.parameters["verdict"] == IDENTIFIED, "overconfidence"].dropna()
    if (wide := ratios[ratios > OVERCONFIDENT]).empty:
        return
    tests, typical = study.innovations, float(wide.median())
    persistent = (
        tests is not None and _rejects(tests["p_autocorrelation"]) and tests["autocorrelation"].max() > 0.3
    )
    white = persistent and study.exact
    subject = "Intervals that assume white noise" if white else "The model's intervals"
    worst = f", and {wide.max():.1f} times for {wide.idxmax()}" * (len(wide) > 1)
    thinner = ", or using fewer dates (--freq monthly)," * (study.point.density.panel.dt < 0.05)
    cure = f" Modelling the persistence with --noise-ar (noise_ar=True){thinner} lessens this." * white
    yield (
        f"{subject} are too narrow for {listing(wide.index, 5)}. Sandwich errors, which allow for persistent and fat-tailed "
        f"errors, are {'typically ' * (len(wide) > 1)}{typical:.1f} times as wide{worst}, so a stated 90% interval covers "
        f"about {2 * ndtr(Z90 / typical) - 1:.0%}. Quote the sandwich errors for these.{cure}"
    )


def _rejects(p: pd.Series) -> bool:
    return bool(p.min() * p.count() < _REJECTED)


def _misfit(study: "Study") -> Iterator[str]:
    tests, faults = study.innovations, []
    if tests is None:
        return
    if tests["p_normality"].isna().all():
        yield "The panel is too short to test the model's errors, and standard errors from so few dates are rough."
    if _rejects(tests["p_autocorrelation"]):
        worst = tests["autocorrelation"].abs().idxmax()
        faults.append(f"are autocorrelated (up to {tests['autocorrelation'][worst]:.2f}, at {worst})")
    if study.expects_normal_errors and _rejects(tests["p_normality"]):
        faults.append(f"are not normal (kurtosis up to {tests['kurtosis'].max():.1f}, against 3)")
    if study.expects_normal_errors and _rejects(tests["p_variance"]):
        faults.append("change in variance over time")
    if faults:
        yield (
            f"The model's one-step errors {listing(faults)}, which it rules out. Treat it as an approximation: "
            "more factors, or a shorter and more uniform period, may fit better."
        )
    if study.predictive is not None and len(failed := study.predictive[study.predictive["p"] < 0.011]):
        shown = [
            f"{name} ({quantity(row['observed'], row['unit'] or None, 2)}, against "
            f"{verdicts.interval_text(row['q05'], row['q95'], row['unit'] or None)})"
            for name, row in failed.iterrows()
        ]
        yield f"Panels simulated from the fit do not reproduce the {listing(shown, 4)}."


def _prior(study: "Study") -> Iterator[str]:
    table = study.parameters[study.parameters["verdict"] != UNIDENTIFIED]
    swayed = table["prior_sensitivity"] > influence.SENSITIVE
    ruled = (table["contraction"] < 0.5) | (swayed & (table["likelihood_sensitivity"] < influence.SENSITIVE))
    if len(names := table.index[ruled]):
        yield f"The posterior of {listing(names)} owes as much to the prior as to the data. Check that you believe that prior."
    if len(names := table.index[(table["overlap"] < 0.5) & (table["verdict"] == IDENTIFIED)]):
        yield (
            f"The MLE's interval and the posterior's disagree for {listing(names)}: the prior pulls against the data, "
            "or the chains sit at another mode. Widen the priors and compare."
        )
    elif len(names := table.index[swayed & ~ruled]):
        yield f"Power-scaling shows that the prior still moves {listing(names)}. Try another one before relying on that."


def _sampler(study: "Study") -> Iterator[str]:
    if study.fit and study.fit.posterior is not None and (rhat := study.fit._health.rhat.max()) > 1.05:
        yield f"The chains did not converge (R-hat {rhat:.2f}), so all evidence from the posterior is rough. Raise --draws (draws=)."


def write(study: "Study") -> tuple[str, ...]:
    topics = (
        _overview,
        _structure,
        _sampler,
        _overconfidence,
        _bounds,
        _modes,
        _weak,
        _copies,
        _misfit,
        _prior,
    )
    return tuple(text for topic in topics for text in topic(study))
