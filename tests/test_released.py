"""What a release promises: its names keep working, and what it stored keeps opening."""

import inspect
from pathlib import Path

import pytest
import typer
from api_reference import is_built_by_users

import bayests as bt
from bayests import cli, recalibration

HERE = Path(__file__).parent


def arguments(name, function):
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        position = "" if p.kind is p.KEYWORD_ONLY else f" at {place}"
        yield f"{name}({p.name}{position}{'' if p.default is p.empty else ', optional'})"


def surface():
    """A line for each name, argument and flag. `make reference` writes them down."""
    for module in (bt, recalibration):
        for name in module.__all__:
            item, label = getattr(module, name), f"{module.__name__}.{name}"
            yield label
            if not inspect.isclass(item):
                yield from arguments(label, item)
            elif not issubclass(item, Exception | tuple):
                yield from arguments(label, item) if is_built_by_users(item) else ()
                for member in sorted({*dir(item), *getattr(item, "__dataclass_fields__", ())}):
                    if not member.startswith("_"):
                        yield f"{label}.{member}"
                        if callable(method := getattr(item, member, None)):
                            yield from arguments(f"{label}.{member}", method)
    for name, command in typer.main.get_command(cli.app).commands.items():
        yield from (f"bayests {name} {flag}" for parameter in command.params for flag in parameter.opts)


def test_the_public_surface_is_the_pinned_one():
    pinned, present = set((HERE / "public_surface.txt").read_text().splitlines()), set(surface())
    assert not pinned - present, "released names must keep working"
    assert not present - pinned, "pin these if they are meant to be public"


def test_a_run_of_format_1_opens_whole():
    fit = bt.load(HERE / "runs" / "format-1")
    assert fit.model == bt.Vasicek(
        2, correlated=True, noise="each", bounds={"kappa": (None, 5)}, fixed={"lam[1]": -0.3}
    )
    assert fit.panel.values.shape == (36, 4)
    assert fit.posterior["posterior"]["corr"].shape == (2, 20, 2, 2)
    # Today's formulas must give the stored parameters their stored likelihood.
    packed = fit._density.space.packed(fit._density.space.vector(fit.mle.params))
    assert fit._density.likelihood.value(packed) == pytest.approx(fit.mle.loglik, rel=1e-10)
    assert fit.summary().loc["kappa[1]", "mean"] == pytest.approx(0.8, abs=0.2)
    assert bt.forecast(fit, "3m", draws=10).draws.shape == (10, 3, 4)


if __name__ == "__main__":
    print("\n".join(surface()))
