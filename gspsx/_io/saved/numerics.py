"""Write and read how a field computes, and any *rule*: a named tuple of plain values."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeVar

from gspsx._algebra.exact.spectral import SpectralLimits
from gspsx._algebra.exact.stacked import StackedLimits
from gspsx._algebra.persistent import Iteration
from gspsx._algebra.plan import AlgebraPlan, ApartRule, ExactLimits
from gspsx._algebra.vecchia.neighbours import NeighbourRule
from gspsx._io.saved import schema
from gspsx._kriging.support import Quadrature
from gspsx._labels.contents import Numerics
from gspsx._observation.outliers import DistrustRule
from gspsx._observation.pseudo import Sweeps

Rule = TypeVar("Rule", bound=NamedTuple)


def put_rule(rule: NamedTuple) -> schema.Rule:
    """Return a rule's fields by name."""
    return rule._asdict()


def get_rule(kind: type[Rule], saved: schema.Rule) -> Rule:
    """Invert :func:`put_rule`. A field that the file lacks is an error, since today's default may not be its own."""
    values: list[Any] = [saved[name] for name in kind._fields]
    return kind._make(tuple(value) if isinstance(value, list) else value for value in values)


def put_numerics(numerics: Numerics) -> schema.Numerics:
    """Return a field's numerics as plain values."""
    plan = numerics.algebra
    return {
        "exact": plan.exact,
        "neighbours": put_rule(plan.neighbours),
        "exact_limits": put_rule(plan.limits),
        "stacked_limits": put_rule(plan.stacked),
        "spectral_limits": None if plan.spectral is None else put_rule(plan.spectral),
        "iteration": put_rule(plan.iteration),
        "apart": None if plan.apart is None else put_rule(plan.apart),
        "exact_responses": list(plan.exact_responses),
        "sweeps": put_rule(numerics.sweeps),
        "distrust": put_rule(numerics.distrust),
        "quadrature": put_rule(numerics.quadrature),
    }


def get_numerics(saved: schema.Numerics) -> Numerics:
    """Invert :func:`put_numerics`."""
    spectral, apart = saved["spectral_limits"], saved.get("apart")
    plan = AlgebraPlan(
        exact=saved["exact"],
        neighbours=get_rule(NeighbourRule, saved["neighbours"]),
        limits=get_rule(ExactLimits, saved["exact_limits"]),
        stacked=get_rule(StackedLimits, saved["stacked_limits"]),
        spectral=None if spectral is None else get_rule(SpectralLimits, spectral),
        iteration=get_rule(Iteration, saved["iteration"]),
        apart=None if apart is None else get_rule(ApartRule, apart),
        exact_responses=tuple(saved.get("exact_responses", ())),
    )
    return Numerics(
        algebra=plan,
        sweeps=get_rule(Sweeps, saved["sweeps"]),
        distrust=get_rule(DistrustRule, saved["distrust"]),
        quadrature=get_rule(Quadrature, saved["quadrature"]),
    )
