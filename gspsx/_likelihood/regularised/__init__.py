"""The refinement for many responses. ``ascent`` has the method."""

from gspsx._likelihood.regularised.ascent import kernel_errors, refine_regularised, suits

__all__ = ["kernel_errors", "refine_regularised", "suits"]
