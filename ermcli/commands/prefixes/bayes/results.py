"""What bayes: stores about its chains."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.stored import Results
from ermcli.commands.prefixes.bayes.parameters import braced
from ermcli.diagnostics.cautions import diagnoses_of
from ermcli.inference.bayes.chains import effective_sizes, gelman_rubin, halves, prior_shifts, summarize
from ermcli.inference.bayes.sampler import Chain
from ermcli.results import Matrix, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Call

MIXED = 1.1  # the highest Gelman–Rubin statistic of chains that agree
LEAST_EFFECTIVE = 100
LARGE_SHIFT = 0.5  # of a posterior mean, in posterior standard deviations
FAR_ATANH = 7.0  # a correlation of 0.999998; the likelihood is not computed beyond about 9
_WEAK_LIKELIHOOD = {
    "one_sided": "an instrument decides an outcome in some rows",
    "perfect_prediction": "a covariate predicts an outcome perfectly",
    "unidentified": "some parameters are not identified",
    "boundary": "a parameter runs to its boundary",
    "singular_correlations": "the correlations run to their boundary",
}


def posterior_results(call: Call, names: Sequence[Stripe], chains: Sequence[Chain]) -> Results:
    draws, level = np.array([chain.draws for chain in chains]), call.get("clevel", 95.0)
    pooled, summary, sizes = draws.reshape(-1, len(names)), summarize(draws, level, call["hpd"]), effective_sizes(draws)
    vectors = {name: getattr(summary, name) for name in ("mean", "sd", "mcse", "median")} | {"ess": sizes}
    return {
        **{name: Matrix.of(values, [name], names) for name, values in vectors.items()},
        "cri": Matrix.of([summary.lower, summary.upper], ["Lower", "Upper"], names),
        "Cov": Matrix.of(np.cov(pooled.T), names, names),
        "draws": Matrix.of(pooled, None, names),
        "clevel": level,
        "crtype": "hpd" if call["hpd"] else "equal-tailed",
        "arate": float(np.mean([chain.acceptance for chain in chains])),
        **{
            f"eff_{name}": find(sizes) / len(pooled)
            for name, find in (("min", np.min), ("avg", np.mean), ("max", np.max))
        },
        "Rc_max": gelman_rubin(draws).max() if len(chains) > 1 else None,
        **_mixing_results(names, draws, sizes),
    }


def _mixing_results(names: Sequence[Stripe], draws: Floats, sizes: Floats) -> Mapping[str, str | float]:
    disagreement = gelman_rubin(halves(draws))
    if disagreement.max() > MIXED:
        worst, symptom = disagreement.argmax(), f"a split Gelman-Rubin statistic of {disagreement.max():.3g}"
    elif sizes.min() < LEAST_EFFECTIVE:
        worst, symptom = sizes.argmin(), f"an effective sample size of {sizes.min():.0f}"
    else:
        return {"converged": 1.0}
    note = (
        f"The chains have not mixed: {braced([names[int(worst)]])} has {symptom}, so these summaries are unreliable. "
        "Look at bayesgraph trace, and try a longer burnin() and mcmcsize(), or a prior that says more."
    )
    return {"converged": 0.0, "diagnoses": "not_mixed", "note1": note}


def cautions(start: Estimates, free: Sequence[int], chains: Sequence[Chain]) -> Iterator[tuple[str, str]]:
    """Keys and texts of notes. `start` is the maximum-likelihood fit, and `free` its entries that were sampled."""
    assert start.specification is not None
    found = diagnoses_of(start.stored)
    if trouble := next((text for diagnosis, text in _WEAK_LIKELIHOOD.items() if diagnosis in found), None):
        text = f"In the likelihood {trouble}, so part of this posterior depends on the prior more than on the data."
        yield "weak_likelihood", f"{text} Fit the model without bayes: to see which part."
    reach = np.max([np.abs(chain.draws).max(axis=0) for chain in chains], axis=0)
    for entry, furthest in zip(free, reach, strict=True):
        if start.specification.metric.transforms[entry] == "atanh" and furthest > FAR_ATANH:
            name = braced([start.names[entry]])
            text = f"The posterior of {name} is cut off where the correlation reaches 1 or -1, so it is too narrow."
            yield "cut_off", f"{text} Use a prior that says more, such as prior({name}, normal(0, 1))."


def prior_cautions(
    names: Sequence[Stripe], variances: Sequence[float], chains: Sequence[Chain]
) -> Iterator[tuple[str, str]]:
    """The default normal priors are vague only for small coefficients. `variances` is infinite for any other prior."""
    shifts = prior_shifts(np.array([chain.draws for chain in chains]), np.array(variances))
    if shifts.max() > LARGE_SHIFT:
        name = braced([names[int(shifts.argmax())]])
        text = f"The default prior pulls {name} toward 0, since it is narrow for a coefficient in these units."
        yield "narrow_prior", f"{text} Widen it with normalprior(), or rescale the variables."
