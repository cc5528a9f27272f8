"""Several fits side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from sharpbounds import arguments as check
from sharpbounds.analysis.cautions import warn_of
from sharpbounds.display.comparisons import comparison_of
from sharpbounds.display.documents import Comparison
from sharpbounds.display.formatting import with_digits
from sharpbounds.effects.effect import Caution, Effect
from sharpbounds.errors import InputError, spell
from sharpbounds.results import Results


def compare(
    fits: Mapping[str, Results] | Sequence[Results],
    *,
    effect: Effect | None = None,
    contrast: Sequence[Any] | None = None,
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
        effect, contrast, scale: What to tabulate, as in `Results.summary`.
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
    named = _named(fits)
    stars = check.flag("stars", stars)
    first = next(iter(named.values()))._fit.settings
    gamma = first.gamma if gamma is None else gamma
    alpha = first.alpha if alpha is None else alpha
    columns = {}
    for name, results in named.items():
        try:
            finding = results._finding(gamma, alpha, effect, contrast, scale)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        warn_of(Caution(f"{name}: {text}", category) for text, category in finding.cautions)
        columns[name] = finding
        scale = finding.question.scale  # the first fit's default, so that the columns are alike
    return with_digits(comparison_of(columns, effect, stars), check.digits(digits))


def _named(fits: Any) -> dict[str, Results]:
    named = {}
    if isinstance(fits, list | tuple):
        named = {f"({number})": each for number, each in enumerate(fits, 1)}
    elif isinstance(fits, Mapping):
        named = {str(name): each for name, each in fits.items()}
    are_fits = all(isinstance(each, Results) for each in named.values())
    if not named or len(named) < len(fits) or not are_fits:
        example = spell('{"Basic": basic, "Full": full}', "list(Basic = basic, Full = full)")
        raise InputError(f"`fits` must give each fit a name of its own, as in {example}.")
    return named
