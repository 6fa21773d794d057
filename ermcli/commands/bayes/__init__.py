"""The prefix bayes:, and what follows it."""

COMMANDS = {
    "bayes": ["bayes"],
    "statistics": ["bayesstats SUMMary", "bayesstats ess", "bayesstats GRubin", "bayesgraph trace", "bayesgraph ac"],
}
