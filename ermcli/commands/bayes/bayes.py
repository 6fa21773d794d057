"""bayes: before any maximum-likelihood estimator."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from time import perf_counter

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.bayes.parameters import PRIOR, braced, positions_of
from ermcli.commands.bayes.report import INTERVALS, show_fit, stored_draws
from ermcli.commands.estimation.estimator import Estimator
from ermcli.commands.estimation.fitting import rebuilt_fit, rebuilt_problem
from ermcli.commands.files.access import target
from ermcli.commands.random.seed import SEED, set_seed
from ermcli.commands.resampling.replication import replicate
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.files.dta import write_dta
from ermcli.errors import StataError
from ermcli.estimation.estimates import Estimates
from ermcli.estimation.specification import Specification
from ermcli.estimation.stored import Results, coefficient_results
from ermcli.inference.bayes.chains import effective_sizes, gelman_rubin, halves, summarize
from ermcli.inference.bayes.posterior import Posterior
from ermcli.inference.bayes.priors import Prior
from ermcli.inference.bayes.sampler import Chain, Sampler
from ermcli.model.layout import Role
from ermcli.results import Matrix, Stored, Stripe
from ermcli.session import Session
from ermcli.syntax import Call, Filename, Flag, Integer, Numlist, Option, Real, Syntax, command

MIXED = 1.1  # the highest Gelman–Rubin statistic of chains that agree
LEAST_EFFECTIVE = 100
_SAMPLING = [
    Option("prior", PRIOR, repeat=True, help="the prior of some parameters"),
    Option(
        "NORMALPRior", Real(0, exclusive=True), default=100.0, help="standard deviation of the default normal priors"
    ),
    Option("IGAMMAPRior", Numlist(1e-300, min=2, max=2), default=[0.01, 0.01], help="shape and scale for variances"),
    Option("MCMCSize", Integer(20, 10**7), default=10_000, help="draws kept from each chain"),
    Option("BURNin", Integer(0, 10**7), default=2_500, help="draws that tune the sampler and are discarded"),
    Option("THINning", Integer(1, 10**4), default=1, help="keep every #th draw"),
    Option("nchains", Integer(1, 100), default=1, help="number of chains"),
    Option("rseed", SEED, help="random-number seed"),
]
_SAVING = Option("SAVing", Syntax(Filename(), options=[Flag("replace")]), help="write the draws to a dataset")


@command(
    "bayes",
    "Simulate the posterior of a likelihood model",
    options=[_SAMPLING, _SAVING, INTERVALS, Flag("NOHEADer"), Flag("NOMODELSUMMary", help="do not list the priors")],
    prefix="optional",
)
def bayes(session: Session, call: Call) -> None:
    if call.inner:
        session.estimates = _simulated(session, call)
    elif typed := [option.label() for option in _SAMPLING if call.given(option.name)]:
        raise StataError(198, f"option {typed[0]} not allowed: bayes alone only shows the last fit again")
    show_fit(session, call)
    if call.given("saving"):
        _save(session, call["saving"].arguments, call["saving"]["replace"])


def _simulated(session: Session, call: Call) -> Estimates:
    start = _maximum_likelihood(session, session.parse(call.inner))
    assert start.specification is not None
    fit = rebuilt_fit(session, start, rebuilt_problem(session, start))
    free = [
        entry for entry, position in enumerate(start.specification.metric.positions) if fit.surface.movable[position]
    ]
    names = [start.names[entry] for entry in free]
    priors = {entry: _default_prior(call, start.specification, entry) for entry in free}
    for groups, prior in call["prior"]:
        priors |= {free[position]: prior for position in positions_of(groups, names)}

    posterior = Posterior(fit.surface, priors, fit.summit.u)
    sampler = Sampler(posterior, *posterior.mode(), call["burnin"], call["mcmcsize"], call["thinning"])
    if call.given("rseed"):
        set_seed(session, call["rseed"])
    seeds = [int(uniform * 2**52) for uniform in session.rng.uniforms(call["nchains"])]
    session.console.print(["", "Burn-in and simulation ..."])
    chains = _chains(session, sampler, seeds)

    e = start.stored
    results = {
        **{name: e.values.get(name) for name in ("N", "N_selected", "N_nonselected", "N_g", "depvar", "wtype", "wexp")},
        **{name: call[name] for name in ("mcmcsize", "burnin", "thinning", "nchains")},
        **_posterior_results(call, names, chains),
        **_information_results(posterior, sampler.mode, chains),
        "mcmciter": call["burnin"] + call["mcmcsize"] * call["thinning"],
        "priors": "\n".join(_prior_lines(names, list(priors.values()))),
        "title": f"Bayesian {e.macro('title')[0].lower()}{e.macro('title')[1:]}".replace("heckman", "Heckman"),
    }
    return Estimates(
        Stored.of(**results, cmd="bayes", prefix="bayes", cmdname=start.command, cmdline=call.line), start.sample
    )


def _chains(session: Session, sampler: Sampler, seeds: list[int]) -> list[Chain]:
    steps = sampler.burnin + sampler.size * sampler.thinning
    if len(seeds) == 1:
        with session.console.progress("Simulating", steps) as advance:
            return [sampler(seeds[0], advance)]
    started = perf_counter()
    sampler.posterior.log_likelihood(sampler.mode)
    done = replicate(session, sampler, seeds, len(seeds), "Chains", dots=0, seconds=(perf_counter() - started) * steps)
    if done.failures:
        raise StataError(498, "a chain could not be simulated")
    return [chain for chain in done.results if chain is not None]


def _maximum_likelihood(session: Session, inner: Call) -> Estimates:
    if not isinstance(inner.command, Estimator) or "bayes" not in inner.command.prefixes:
        raise StataError(199, f"{inner.command.name} is not supported by bayes")
    refused = [name for name in ("vce", "robust", "cluster", "constraints") if inner.given(name)]
    if refused := refused + [name for name in inner.options if name in inner.command.replay_options]:
        raise StataError(198, f"option {refused[0]} not allowed with bayes")
    if inner.weight and inner.weight.type != "fweight":
        raise StataError(101, f"{inner.weight.type}s not allowed with bayes")
    with session.console.quietly():
        estimates = inner.command.estimate(session, inner)
    specification = estimates.specification
    if specification is None or not specification.by_likelihood:
        raise StataError(198, f"bayes needs a maximum-likelihood model, and this use of {estimates.command} is none")
    if not specification.metric.unreported:
        return estimates
    # regress keeps its variance out of e(b), but here it is a parameter like the others.
    names = [*(Stripe(specification.main.name, name) for _, name in estimates.names), Stripe("/", "sigma2")]
    theta = specification.metric.to_natural(estimates.b)
    estimates = estimates.updated(**coefficient_results(names, theta, np.zeros((len(theta),) * 2)))
    return replace(estimates, specification=replace(specification, reported=None))


def _default_prior(call: Call, specification: Specification, entry: int) -> Prior:
    """A flat prior on correlations is uniform over the positive definite matrices, as no others are visited."""
    role = specification.layout.parameters[specification.metric.positions[entry]].role
    if role is Role.COEFFICIENT or specification.metric.transforms[entry] in ("atanh", "ln deviation"):
        return Prior("normal", (0.0, call["normalprior"] ** 2))
    if role in (Role.VARIANCE, Role.EFFECT_VARIANCE):
        return Prior("igamma", tuple(call["igammaprior"]), on_variance=True)
    return Prior("flat")


def _prior_lines(names: Sequence[Stripe], priors: Sequence[Prior]) -> Iterator[str]:
    for (_, prior), members in groupby(zip(names, priors, strict=True), key=lambda pair: (pair[0].equation, pair[1])):
        arguments = f"({','.join(f'{value:g}' for value in prior.arguments)})" if prior.arguments else ""
        scope = ", as a variance" if prior.on_variance else ""
        yield f"  {braced([name for name, _ in members])} ~ {prior.family}{arguments}{scope}"


def _posterior_results(call: Call, names: Sequence[Stripe], chains: Sequence[Chain]) -> Results:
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


def _information_results(posterior: Posterior, mode: Floats, chains: Sequence[Chain]) -> Results:
    """The deviance information criterion, and the Laplace–Metropolis marginal likelihood."""
    points, logliks = np.vstack([chain.points for chain in chains]), np.concatenate([chain.logliks for chain in chains])
    height = posterior.log_likelihood(mode) + posterior.log_prior(mode)
    volume = np.linalg.slogdet(2 * np.pi * np.atleast_2d(np.cov(points.T)))[1] / 2
    return {"dic": 2 * posterior.log_likelihood(points.mean(axis=0)) - 4 * logliks.mean(), "lml_lm": height + volume}


def _save(session: Session, name: str, may_replace: bool) -> None:
    """Stata's names: eq1_p2 is the second parameter of the first equation, and eq0 holds the ancillary ones."""
    names, draws = stored_draws(session)
    chain, index = np.indices(draws.shape[:2]).reshape(2, -1) + 1
    variables = [Variable.of("_chain", chain, "int"), Variable.of("_index", index, "long")]
    keys = ["/" if stripe.equation.startswith("/") else stripe.equation for stripe in names]
    equations = list(dict.fromkeys(["/", *keys]))
    for position, (stripe, key) in enumerate(zip(names, keys, strict=True)):
        column = f"eq{equations.index(key)}_p{keys[: position + 1].count(key)}"
        variables.append(Variable.of(column, draws[:, :, position].ravel(), "double", braced([stripe])))
    with target(session, name, ".dta", may_replace) as path:
        write_dta(Dataset.of(variables), path)
