"""Several fits side by side."""

from collections.abc import Mapping, Sequence

from numpy.typing import ArrayLike

from sharpbounds.analysis.cautions import warn_of
from sharpbounds.analysis.questions import Effect
from sharpbounds.config import arguments as check
from sharpbounds.display.comparison import Comparison, comparison_of
from sharpbounds.display.formatting import with_digits
from sharpbounds.errors import InputError, spell
from sharpbounds.results import Results


def compare(
    fits: Mapping[str, Results] | Sequence[Results],
    *,
    effect: Effect | None = None,
    contrast: Sequence[float] | None = None,
    gamma: ArrayLike | None = None,
    alpha: float | None = None,
    digits: int | None = None,
    scale: str | None = None,
    stars: bool = False,
) -> Comparison:
    """A journal's regression table, with a column per fit.

    It has the estimate over its standard error, least squares' or Poisson's likewise, the bounds,
    the critical Γ, the robustness value or the E-value, and the design.

    Args:
        fits: A dict from each column's name to its fit. A list's columns are numbered.
        effect, contrast, scale: What to tabulate, as in `Results.summary`. By default, the slope.
        gamma, alpha: By default, the values given at the first fit. Γ = 1 alone shows no bounds.
        stars: Mark p-values below 0.1, 0.05 and 0.01.
        digits: As in `Results.summary`.

    Returns:
        A table to print, with the methods `as_text`, `as_latex`, `as_html` and `as_csv`.

    Example:
        >>> import sharpbounds as sb
        >>> table = sb.datasets.PaperDesign().sample(400)
        >>> basic, full = (sb.apo_bounds(f"y ~ t | {x}", table) for x in ("x0", "."))
        >>> latex = sb.compare({"Basic": basic, "Full": full}, gamma=1.5).as_latex()
    """
    if isinstance(fits, list | tuple):
        fits = {f"({number})": each for number, each in enumerate(fits, 1)}
    named = {str(name): each for name, each in fits.items()} if isinstance(fits, Mapping) else {}
    if (
        not named
        or len(named) < len(fits)
        or not all(isinstance(x, Results) for x in named.values())
    ):
        example = spell('{"Basic": basic, "Full": full}', "list(Basic = basic, Full = full)")
        raise InputError(f"`fits` must give each fit a name of its own, as in {example}.")
    first = next(iter(named.values()))._fit.settings
    gamma, alpha = first.gamma if gamma is None else gamma, first.alpha if alpha is None else alpha
    specifications, stars = {}, check.flag("stars", stars)
    for name, results in named.items():
        try:
            specifications[name] = results._specification(gamma, alpha, effect, contrast, scale)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        scale = specifications[name].finding.question.scale  # so that the columns are alike
        warn_of([(f"{name}: {text}", kind) for text, kind in specifications[name].finding.cautions])
    return with_digits(comparison_of(specifications, alpha, stars), check.digits(digits))
