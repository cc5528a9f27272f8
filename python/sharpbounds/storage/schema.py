"""Format 4: the records that a saved fit holds, and the fields of each.

The tags and the fields' names are the format. A class may be renamed or moved at will, and a field
that is not listed is not saved. Once a format is released, any change needs a migration.
"""

from typing import NamedTuple

from sharpbounds.config.settings import Settings
from sharpbounds.data import sample
from sharpbounds.data.direction import Direction
from sharpbounds.data.fixed_effects import Absorbed
from sharpbounds.data.follow_up import FollowUp
from sharpbounds.data.formulas.parser import Expression
from sharpbounds.data.formulas.variables import Program
from sharpbounds.data.matrix import CodedVariable, Coding, MatrixColumn
from sharpbounds.data.sampling import Replicates, SamplingDesign, Timeline
from sharpbounds.inference.fit import Fit
from sharpbounds.nuisance import crossfit, regression
from sharpbounds.nuisance.dose_axis import DoseAxis
from sharpbounds.nuisance.family import Family
from sharpbounds.nuisance.learners import linear, task
from sharpbounds.nuisance.learners.external import Digest
from sharpbounds.nuisance.learners.hazards import HazardModel
from sharpbounds.nuisance.learners.network_model import Hyperparameters, NetworkModel
from sharpbounds.nuisance.learners.ridge import Ridge
from sharpbounds.nuisance.observation.censored import TimeGrid
from sharpbounds.nuisance.offsets import Offsets
from sharpbounds.nuisance.scaled_sample import ScaledSample
from sharpbounds.nuisance.scaling import FaintDirection, Scaling, Tail
from sharpbounds.nuisance.terms import basis
from sharpbounds.sensitivity.model import DensityRatio, OutcomeLimit

FORMAT = 4


class Record(NamedTuple):
    kind: type
    fields: str  # their names, with spaces between


RECORDS = {
    "fit": Record(
        Fit, "settings nuisances versions narrowed_from imputations learner_digests sensitivity"
    ),
    "settings": Record(
        Settings,
        "method inference gamma doses n_doses alpha n_boot outcome_learner dose_learner folds "
        "repeats tune seed form stabilized augmented kernel bandwidth clip trim limits horizon "
        "several_horizons measure cause",
    ),
    "density_ratio": Record(DensityRatio, ""),
    "outcome_limit": Record(OutcomeLimit, "r2"),
    "sample": Record(
        sample.Sample,
        "outcome dose design_matrix sampling rows dose_limits columns covariates labels count "
        "notes coding follow_up absorbed mean_weight doses timeline has_default_errors offset "
        "accept accepted lacks_outcome",
    ),
    "sampling_design": Record(
        SamplingDesign,
        "weights units n_units is_clustered strata lags crossed cells n_cells sampled_shares "
        "replicates",
    ),
    "replicates": Record(Replicates, "changes scales"),
    "follow_up": Record(FollowUp, "time status causes time_label status_label"),
    "absorbed": Record(Absorbed, "name codes levels paired slope_names slopes"),
    "timeline": Record(Timeline, "name periods is_given"),
    "column": Record(MatrixColumn, "name sources"),
    "covariate": Record(sample.Covariate, "values levels"),
    "labels": Record(
        sample.Labels,
        "outcome dose formula clusters weights event measure strata subset offset step crossed "
        "fpc levels",
    ),
    "row_count": Record(
        sample.RowCount,
        "given incomplete missing_by_column zero_weight trimmed outside_subset singletons",
    ),
    "coding": Record(Coding, "variables products positional direction doses"),
    "direction": Record(Direction, "doses steps medians shares held"),
    "coded_variable": Record(
        CodedVariable, "label sources levels caps program recipe trimmed_levels"
    ),
    "program": Record(Program, "expression state needs_context"),
    "expression": Record(Expression, "label code columns"),
    "scaled_sample": Record(
        ScaledSample,
        "sample axis scaling outcome_centre outcome_scale outcome_family dose_family "
        "folds_within_clusters basis grid n_cells",
    ),
    "dose_axis": Record(DoseAxis, "limits atoms has_density centre spread heaped bend"),
    "scaling": Record(Scaling, "centre scale tails faint_directions"),
    "tail": Record(Tail, "column low high size"),
    "faint_direction": Record(FaintDirection, "weights low high"),
    "family": Record(
        Family,
        "atoms has_density levels log_origin floor ceiling largest narrowest widest_log_scale "
        "two_values reliability risk_reach",
    ),
    "basis": Record(
        basis.Basis, "covariate_terms dose_terms ranks indices serves_every_learner steps"
    ),
    "term": Record(basis.Term, "product centre scale is_clear in_outcome"),
    "transform": Record(basis.Transform, "column shape first second centre"),
    "ranks": Record(basis.Ranks, "column knots levels"),
    "nuisances": Record(crossfit.Nuisances, "scaled repeats draws"),
    "crossfit": Record(crossfit.Crossfit, "folds outcome dose hiding"),
    "trained": Record(crossfit.Trained, "regression configs offsets"),
    "offsets": Record(Offsets, "by_row by_level"),
    "time_grid": Record(TimeGrid, "exits last times"),
    "hazard_model": Record(HazardModel, "relative baseline periods by_cell n_read"),
    "hyperparameters": Record(
        Hyperparameters,
        "widths components members leak dropout on_ridge rate decay averaging batch "
        "steps_per_check patience most_steps",
    ),
    "fold_models": Record(regression.FoldModels, "models"),
    "tabulated": Record(regression.Tabulated, "digests forms grid atom_columns"),
    "digest": Record(Digest, "n_atoms residuals"),
    "network_model": Record(NetworkModel, "baseline layers leak narrowest scale_shift"),
    "linear_model": Record(linear.LinearModel, "baseline residuals"),
    "residual_distribution": Record(
        linear.ResidualDistribution, "log_scale log_scale_limits shape"
    ),
    "baseline": Record(task.Baseline, "location spread logits"),
    "ridge": Record(Ridge, "intercept slopes"),
}
# A field of the type `task.Model`, which is a protocol, may hold only these.
MODELS = (NetworkModel, linear.LinearModel, HazardModel)
