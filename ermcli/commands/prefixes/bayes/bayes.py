"""bayes: before any maximum-likelihood estimator."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import groupby
from time import perf_counter

import numpy as np

from ermcli.commands.framework.files import target
from ermcli.commands.framework.prefixed import Prefixed
from ermcli.commands.framework.rebuilding import rebuilt_fit, rebuilt_problem
from ermcli.commands.framework.seed import SEED, set_seed
from ermcli.commands.framework.stored import coefficient_results, with_note
from ermcli.commands.prefixes.bayes.parameters import PRIOR, braced, positions_of
from ermcli.commands.prefixes.bayes.report import INTERVALS, show_fit, stored_draws
from ermcli.commands.prefixes.bayes.results import cautions, posterior_results, prior_cautions
from ermcli.commands.prefixes.resampling.replication import replicate
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.files.dta import write_dta
from ermcli.errors import StataError
from ermcli.inference.bayes.posterior import Posterior
from ermcli.inference.bayes.priors import Prior
from ermcli.inference.bayes.sampler import Chain, Sampler, deviance_criterion, log_marginal_likelihood
from ermcli.interpreter.session import Session
from ermcli.model.layout import Role
from ermcli.results import Stored, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.specification.specification import Specification
from ermcli.syntax import Call, Filename, Flag, Integer, Numlist, Option, Real, Syntax, Trait, command
from ermcli.wording import plain_number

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
    traits=Trait.OWN_INFERENCE | Trait.POSTS_ESTIMATES,
)
def bayes(session: Session, call: Call) -> None:
    if not call.inner and (typed := [option.label() for option in _SAMPLING if call.given(option.name)]):
        raise StataError(198, f"option {typed[0]} not allowed: bayes alone only shows the last fit again")
    saving = call["saving"]  # a file that may not be replaced is found out before the long run, not after
    with target(session, saving.arguments, ".dta", saving["replace"]) if saving else nullcontext() as path:
        if call.inner:
            session.estimates = _simulated(session, call)
        stored = session.estimates.stored if session.estimates else Stored()
        show_fit(session, stored, call)
        if path:
            write_dta(_draws_as_data(stored), path)


def _simulated(session: Session, call: Call) -> Estimates:
    start = _maximum_likelihood(session, Prefixed.of(session, call, 199))
    assert start.specification is not None
    fit = rebuilt_fit(session, start, rebuilt_problem(session, start))
    free = [
        entry for entry, position in enumerate(start.specification.metric.positions) if fit.criterion.movable[position]
    ]
    names = [start.names[entry] for entry in free]
    priors = {entry: _default_prior(call, start.specification, entry) for entry in free}
    for groups, prior in call["prior"]:
        priors |= {free[position]: prior for position in positions_of(groups, names)}

    posterior = Posterior(fit.criterion, priors, fit.maximum.u)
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
        **posterior_results(call, names, chains),
        "dic": deviance_criterion(posterior, chains),
        "lml_lm": log_marginal_likelihood(posterior, sampler.mode, chains),
        "mcmciter": call["burnin"] + call["mcmcsize"] * call["thinning"],
        "priors": "\n".join(_prior_lines(names, list(priors.values()))),
        "improper": " ".join(
            str(name) for name, prior in zip(names, priors.values(), strict=True) if prior.family == "flat"
        ),
        "title": f"Bayesian {e.macro('title')[0].lower()}{e.macro('title')[1:]}".replace("heckman", "Heckman"),
    }
    stored = Stored.of(**results, cmd="bayes", prefix="bayes", cmdname=start.command, cmdline=call.line)
    estimates = Estimates(stored, start.sample).identified()
    usual = Prior("normal", (0.0, call["normalprior"] ** 2))
    is_vague = [prior == usual and not call.given("normalprior") for prior in priors.values()]
    variances = np.where(is_vague, usual.arguments[1], np.inf).tolist()
    # Where the likelihood itself is weak, a wider prior is no remedy.
    for key, text in [*cautions(start, free, chains)] or prior_cautions(names, variances, chains):
        estimates = with_note(estimates, key, text)
    return estimates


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


def _maximum_likelihood(session: Session, prefixed: Prefixed) -> Estimates:
    inner = prefixed.call
    refused = [name for name in ("vce", "robust", "cluster", "constraints") if inner.given(name)]
    if refused := refused + [name for name in inner.options if name in prefixed.command.replay_options]:
        raise StataError(198, f"option {refused[0]} not allowed with bayes")
    if inner.weight and inner.weight.type != "fweight":
        raise StataError(101, f"{inner.weight.type}s not allowed with bayes")
    estimates = prefixed.estimate(session)
    specification = estimates.specification
    if specification is None or not specification.by_likelihood:
        raise StataError(198, f"bayes needs a maximum-likelihood model, and this use of {estimates.command} is none")
    if "Cns" in estimates.stored:
        raise StataError(198, f"bayes allows no constraints, and the options of {estimates.command} impose some")
    if {position for position, _ in specification.metric.unreported} <= {*specification.layout.disjoint_correlations}:
        return estimates
    # regress keeps its variance out of e(b), but here it is a parameter like the others.
    names = [*(Stripe(specification.main.name, name) for _, name in estimates.names), Stripe("/", "sigma2")]
    theta = specification.metric.to_natural(estimates.b)
    estimates = estimates.updated(**coefficient_results(names, theta, np.zeros((len(theta),) * 2)))
    return replace(estimates, specification=replace(specification, reported=None))


# The likelihood has a limit as either grows, so a vague prior would put nearly all of the posterior out there.
_SHAPE_PRIORS = {Role.SKEW: Prior("normal", (0.0, 4.0)), Role.TAIL: Prior("lognormal", (0.0, 1.0))}


def _default_prior(call: Call, specification: Specification, entry: int) -> Prior:
    """A flat prior on correlations is uniform over the positive definite matrices, as no others are visited."""
    role = specification.layout.parameters[specification.metric.positions[entry]].role
    if role in _SHAPE_PRIORS:
        return _SHAPE_PRIORS[role]
    if role in (Role.COEFFICIENT, Role.SCALE) or specification.metric.transforms[entry] in ("atanh", "ln deviation"):
        return Prior("normal", (0.0, call["normalprior"] ** 2))
    if role in (Role.VARIANCE, Role.EFFECT_VARIANCE):
        return Prior("igamma", tuple(call["igammaprior"]), on_variance=True)
    return Prior("flat")


def _prior_lines(names: Sequence[Stripe], priors: Sequence[Prior]) -> Iterator[str]:
    for (_, prior), members in groupby(zip(names, priors, strict=True), key=lambda pair: (pair[0].equation, pair[1])):
        arguments = f"({','.join(plain_number(value) for value in prior.arguments)})" if prior.arguments else ""
        scope = ", as a variance" if prior.on_variance else ""
        yield f"  {braced([name for name, _ in members])} ~ {prior.family}{arguments}{scope}"


def _draws_as_data(e: Stored) -> Dataset:
    """Stata's names: eq1_p2 is the second parameter of the first equation, and eq0 holds the ancillary ones."""
    names, draws = stored_draws(e)
    chain, index = np.indices(draws.shape[:2]).reshape(2, -1) + 1
    variables = [Variable.of("_chain", chain, "int"), Variable.of("_index", index, "long")]
    keys = ["/" if stripe.equation.startswith("/") else stripe.equation for stripe in names]
    equations = list(dict.fromkeys(["/", *keys]))
    for position, (stripe, key) in enumerate(zip(names, keys, strict=True)):
        column = f"eq{equations.index(key)}_p{keys[: position + 1].count(key)}"
        variables.append(Variable.of(column, draws[:, :, position].ravel(), "double", braced([stripe])))
    return Dataset.of(variables)
