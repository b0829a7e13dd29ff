"""Fits to the ECB's AAA curve at 1 to 30 years, for docs/lower-bound.md.

python benchmarks/lower_bound_fits.py FILE realdon [--starts N] [--exact] [--each] [MODEL...]
python benchmarks/lower_bound_fits.py FILE monthly [MODEL...]
"""

import argparse
import time
from dataclasses import replace
from functools import partial

import numpy as np

import bayests as bt
from bayests.estimation.density import Density
from bayests.estimation.optima import find_optima
from bayests.estimation.search import Peak, climb, polish, whiten
from bayests.models import catalog, files
from bayests.models.black import Black

EXTENDED = {
    "black3-powers": Black(3, powers=True),
    "black3-full": Black(3, coupled=True, correlated=True, powers=True),
}
SIMPLER = {"black3-powers": "black3", "black3-full": "black3-powers"}
REALDON = [
    "A3.1.0",
    "A3.1.1",
    "A3.1.2",
    "A3.3",
    "Q3.1.0",
    "Q3.1.1",
    "Q3.1.2",
    "Q3.2",
    "Q3.3",
    "black3",
    *EXTENDED,
]


def named(name: str) -> bt.Model:
    return EXTENDED[name] if name in EXTENDED else files.from_tables(catalog.tables_of(name))


def _maximum(density: Density, starts: int, simpler: dict[str, np.ndarray] | None) -> Peak:
    """Search month ends, which is several times cheaper, and climb from their best optima on all dates.

    An extended Black model climbs from the estimates of the `simpler` model that it extends instead.
    """
    if simpler:
        vectors = [density.space.vector({"coupling": 0, "coupling_real": 0, "rho": 0} | simpler)]
    else:
        thinned = Density(density.space.model, density.panel.select(freq="monthly"))
        peaks = find_optima(thinned, starts, np.random.default_rng(1))
        vectors = [thinned.to_vector(peak.position) for peak in peaks[:3]]
    framed, positions = partial(density.objective, posterior=False), density.to_position(np.array(vectors))
    ends = [climb(framed, x, whiten(framed, x), 150) for x in positions if np.isfinite(x).all()]
    return polish(framed, *max(ends, key=lambda end: end[1]))


def realdon(panel: bt.Panel, options: argparse.Namespace) -> None:
    """His sample, with the parameters frozen for the 14 months after it. Errors are in basis points."""
    inside, whole = panel.select(end="2013-08-02"), panel.select(end="2014-10-08")
    estimates = {}
    print("model           k     loglik  noise  RMSE in    out  inversion  alpha %  converged  CPU s")
    for name in options.models or REALDON:
        model, start = replace(named(name), noise="each" if options.each else "common"), time.process_time()
        if options.exact:
            model = replace(model, exact="1y,10y,30y", **({} if model._affine else {"iterations": 1}))
        density = Density(model, inside)
        peak = _maximum(density, options.starts, estimates.get(SIMPLER.get(name)))
        vector = density.to_vector(peak.position)
        params = density.space.values(vector)
        if name in SIMPLER.values():
            # Step back from the bounds on speeds and powers, where a search cannot move.
            kappa = np.maximum(params["kappa"], 1e-3)
            inner = {"kappa_real": 0.1, "mu_real": density.states(vector)[0]}
            inner["power"] = np.maximum(params.get("power", 1), 1.001)
            estimates[name] = params | inner | {"kappa": kappa, "mu": params["mu"] * params["kappa"] / kappa}
        errors = np.split(1e4 * density.on(whole).residuals(vector), [len(inside)])
        rmse = [np.sqrt(np.mean(part**2)) for part in errors]
        inversion = np.abs(errors[0][:, [0, 9, 29]]).mean() if options.exact else np.nan
        print(
            f"{name:14}{density.size:3}{peak.value:11.1f}{1e4 * params['noise'].mean():7.2f}{rmse[0]:9.2f}"
            f"{rmse[1]:7.2f}{inversion:11.3f}{100 * params.get('alpha', np.nan):9.2f}{peak.converged!s:>11}"
            f"{time.process_time() - start:7.0f}",
            flush=True,
        )
        if options.verbose:
            print({name: value.tolist() for name, value in params.items()})
            print(*model._check_states(density.space.curve(vector), density.states(vector)), flush=True)


def monthly(panel: bt.Panel, options: argparse.Namespace) -> None:
    """The default fit, on all years."""
    panel = panel.select(freq="monthly", maturities=[1, 2, 3, 5, 7, 10, 15, 20, 30])
    for name in options.models or ["Q3.1.1", "black2"]:
        start = time.perf_counter()
        fit = bt.fit(named(name), panel, starts=options.starts, seed=1, progress=False)
        table = fit.summary()
        print(fit, f"R-hat {table['r_hat'].max():.4f}, ESS {table['ess_bulk'].min():.0f}", sep="\n")
        print(
            f"{time.perf_counter() - start:.0f} s",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("study", choices=["realdon", "monthly"])
    parser.add_argument("models", nargs="*")
    parser.add_argument("--starts", type=int, default=24)
    parser.add_argument("--exact", action="store_true", help="his exact-yield estimator")
    parser.add_argument("--each", action="store_true", help="one noise for each maturity")
    parser.add_argument("--verbose", action="store_true", help="print the estimates")
    arguments = parser.parse_intermixed_args()
    {"realdon": realdon, "monthly": monthly}[arguments.study](bt.read_yields(arguments.file), arguments)
