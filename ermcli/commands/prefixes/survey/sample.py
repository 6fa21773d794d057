"""A weighted fit within its survey design."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.commands.estimators.mean import RequestedMeans
from ermcli.commands.framework.rebuilding import rebuilt_fit, rebuilt_problem
from ermcli.commands.framework.stored import Results
from ermcli.commands.prefixes.resampling.replication import reweighted
from ermcli.commands.prefixes.survey.settings import Settings
from ermcli.data.dataset import Dataset
from ermcli.inference.covariance import influence_functions, survey_covariance
from ermcli.inference.survey import Design
from ermcli.interpreter.session import Session
from ermcli.results import Matrix
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Call


def design_rows(data: Dataset, settings: Settings, estimates: Estimates, rows: Mask, members: Mask) -> Mask:
    """Of `rows`, all but the members of the subpopulation whom the fit could not use."""
    return rows & (estimates.sample_mask(data) | ~members | (settings.weights(data) == 0))


@dataclass(frozen=True, eq=False)
class Survey:
    settings: Settings
    design: Design
    estimates: Estimates
    rows: Mask  # of the data: those in the design
    members: Mask  # of the design's rows, as are the next two: those in the subpopulation
    fitted: Mask
    weights: Floats  # as sampled
    n_strata_omitted: int
    influences: Callable[[], Floats]  # of the fitted rows, weighted
    refit: Callable[[Floats], Floats]  # from their weights

    @classmethod
    def of(
        cls, session: Session, settings: Settings, estimates: Estimates, inner: Call, rows: Mask, members: Mask
    ) -> "Survey":
        """A stratum with no member of the subpopulation is left out, unless poststrata make it count."""
        data, fitted = session.data, estimates.sample_mask(session.data)
        rows = design_rows(data, settings, estimates, rows, members)
        whole = settings.design(data, rows).first
        stratum = whole.stratum[whole.unit]
        has_members = np.bincount(stratum, fitted[rows]) > 0
        has_members |= bool(settings["poststrata"])
        rows[rows] = has_members[stratum]
        parts = (
            settings,
            settings.design(data, rows),
            estimates,
            rows,
            members[rows],
            fitted[rows],
            settings.weights(data)[rows],
        )
        if estimates.specification is None:
            means = RequestedMeans.of(session, inner).means
            return cls(*parts, int((~has_members).sum()), means.weighted_influences, means.estimate)
        problem = rebuilt_problem(session, estimates)
        return cls(
            *parts,
            int((~has_members).sum()),
            lambda: influence_functions(rebuilt_fit(session, estimates, problem)).totals(),
            reweighted(estimates, problem),
        )

    def results(self, has_subpopulation: bool) -> Results:
        stage, subpopulation = self.design.first, self.members & (self.weights != 0)
        weights, poststrata = self.design.adjusted(self.weights), self.design.poststrata
        return {
            **self.settings.results(),
            "singleunit": self.design.single_unit,
            "N": len(self.weights),
            "N_pop": weights.sum(),
            "N_poststrata": len(poststrata.sizes) if poststrata else None,
            "N_strata": len(stage.sizes),
            "N_strata_omit": self.n_strata_omitted,
            "N_psu": len(stage.stratum),
            "N_sub": subpopulation.sum() if has_subpopulation else None,
            "N_subpop": weights[subpopulation].sum() if has_subpopulation else None,
            "df_r": len(stage.stratum) - len(stage.sizes) or np.nan,
            "singleton": float(self.design.has_singleton),
        }

    def linearized(self) -> tuple[Floats, Results]:
        """The variance, and those that a simple random sample of the same size would give."""
        names, influences = self.estimates.names, self.influences()
        values = np.zeros((len(self.fitted), len(names)))
        values[self.fitted] = influences
        V = survey_covariance(values, self.design)
        if self.design.poststrata:
            return V, {}
        n, population = len(self.weights), self.weights.sum()
        simple = (influences.T / self.weights[self.fitted]) @ influences * population / max(n - 1, 1)
        rate = min(n / population, 1.0) if self.settings["fpc1"] else 0.0
        results = {"V_srs": simple * (1 - rate), "V_srswr": simple}
        return V, {name: Matrix.of(matrix, names, names) for name, matrix in results.items()}
