"""The numbers that answers depend on. A fit is saved with its own, so that it keeps its answers.

The defaults are for new fits. Guards against rounding and division by zero stay in the code.
What older fits used is in `storage/`.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class PilotConstants:
    """Of the pilot fit, which chooses the bandwidth."""

    least_rows: int = 100
    least_bins: int = 8
    most_bins: int = 200
    bins_per_bandwidth: int = 24
    outer_share: float = 0.005  # of the doses at each end, which are in no bin
    variance_smoothing: float = 8.0  # in bins
    curve_doses: int = 25  # with `curve_rows`, enough for the shape of the outcome model's curve
    curve_rows: int = 100
    line_variance: float = 4.0
    length_scales: tuple[float, ...] = (0.25, 0.5, 1.0, 2.0)  # in sds of the dose
    amplitudes: tuple[float, ...] = (0.1, 0.3, 1.0, 3.0)  # in sds of the outcome
    break_sizes: tuple[float, ...] = (0.5, 2.0)
    break_span: float = 0.48  # how far from the median, as a share of the rows, a break may lie
    kink_prior: float = 0.7
    step_prior: float = 0.03
    n_bandwidths: int = 23
    bandwidths_per_halving: int = 8
    bias_weight: float = 6.0  # of the squared bias against the variance
    least_window_bins: int = 4
    stretches_per_bandwidth: float = 2.0  # of doses, within which a cluster's rows share a mean


@dataclass(frozen=True)
class Constants:
    gamma_grid: tuple[float, ...] = (
        *(1.0, 1.1, 1.25, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 7.0, 10.0, 14.0, 20.0),
        *(30.0, 50.0, 100.0, 200.0, 400.0, 1000.0),
    )
    quantile_tolerance: float = 0.02  # on the normal scale; the bound's error is its square
    subsample: int = 20_000  # rows over which a bound's distance from the estimate is averaged
    # At a dose, quantiles of Gaussian mixtures are found in so many rows, or one in `probe_step`.
    probe_rows: int | None = 256
    probe_step: int = 8
    # With more rows or sampling units, distributions are streamed and scores are sketched.
    large_rows: int | None = 50_000
    sketch_size: int = 32_768
    streamed_gammas: int = 3  # values of the grid that streamed rows take in one pass
    pilot: PilotConstants = PilotConstants()

    # The window around a dose, and the row weights in it
    bandwidth_factor: float = 5.0
    bandwidth_power: float = 0.2
    least_smoothed_doses: int = 3
    widest_window: float = 4.0  # times the farthest row's distance, for the ridge
    least_window_rows: int = 20
    least_window_doses: int = 4
    least_given_rows: int = 5  # within a bandwidth that the user gave
    window_margin: float = 1.1  # beyond the last row that a window must reach
    cap_factor: float = 0.5
    cap_steps: int = 6
    ridge: float = 1e-4
    rows_per_column: float = 60.0  # with fewer, η is too noisy to balance on in full

    # The variance
    leverage_cap: float = 0.9
    cluster_left_out: float = 0.99  # the share of its weight, as one cluster may hold every row
    most_clusters_left_out: int = 1000  # with more, no one cluster moves the regression
    variance_scaling: tuple[float, float] = (
        0.05,
        3.0,
    )  # limits on rescaling the distribution's variance
    bias_allowance: float = 4.0  # times the pilot's squared bias, added to the variance
    unreached_slack: float = 1.3
    unreached_allowance: float = 0.35
    least_uncensored_chance: float = 0.02
    rare_events: float = 5.0
    long_tail_skewness: float | None = 2.0  # of the residuals; beyond it, a limit is of a log
    band_draws: int = 10_000
    most_log_margin: float = 1.5  # of such a limit; a wilder standard error tells no more
    largest_log_ratio: float = 230.0  # stands for an unbounded ratio
    rows_per_balanced_column: float = 1.25  # with fewer, the slope is not balanced on the columns
    least_spare_share: float = 0.1  # of the rows, after its degrees of freedom
    extreme_dose_factor: float | None = 7.0  # on their pull, which lengthens a slope's interval
    extreme_dose_slack: float = 0.5  # in standard errors, which are taken off that
    most_leftover: float | None = 0.75  # standard errors of reach, for what the terms missed
    slope_is_regression: bool = (
        True  # of Y on T, the columns and the fitted means that add to those
    )
    balance_tolerance: float = 1e-9  # below which its columns count as collinear
    node_cut: float = 0.9  # where each side of the mean dose is cut again for g, in sds of e
    shift_cosines: int = 8  # in the dose, on which a shift's weights are balanced
    least_shift_cap: float = 2.0
    padding_rows: int = 4  # at each end, whose spacing pads the range of the doses
    few_crossings: float = 10.0  # of rows that a shift takes across the change in its weights' sign

    # The test of a flat curve
    flat_test: str = "pairs"
    most_paired_doses: int = 30

    # Support
    kernel_reach: float = 1.25  # most of a kernel is below its peak, so the cap bites this late
    least_effective_rows: float = 10.0
    unreached_limit: float = 3.5
    most_unreached_share: float = 0.55
    least_shrinkage: float = 1e-6
    most_se_growth: float = (
        30.0  # from the allowance for no support, as degrees of freedom count it
    )
    gap_rows: float = 25.0  # that a gap would hold, were rows as dense in it as beside it
    gap_spacings: float = 2.5  # its width over that of any of the gaps near it
    gap_bandwidths: float = 0.25  # and over the widest bandwidth
    gap_neighbours: int = 10  # rows or doses on each side of it
    wide_gap_margin: float = 0.25  # how far inside a dose must lie, over the usual spacing
    narrow_gap_margin: float = 0.1  # and over the gap's width
    gap_doses: int = 50  # of a shift's destinations, that are looked at for gaps
    most_stuck_share: float = 0.5  # of the rows that a shift would move, and that stay
    most_gap_share: float = 0.07  # and of those that it moves, which land in a gap
    # Whether a dose without support falls back on the outcome model, and is left out of verdicts.
    discounts_unsupported: bool = True

    # The bootstrap
    paper_bandwidths: tuple[float, float, int] = (0.1, 2.5, 40)
    least_paper_rows: int = 10
    draw_quantile_tolerance: float = 1e-6
