"""The prefix bayes:, and what follows it."""

COMMANDS = {
    "bayes": ["bayes"],
    "statistics": [
        "bayesstats SUMMary",
        "bayesstats ess",
        "bayesstats GRubin",
        "bayesstats ic",
        "bayesgraph trace",
        "bayesgraph ac",
    ],
}
