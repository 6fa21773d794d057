"""Checks of a finished fit that Stata lacks for these models."""

COMMANDS = {
    "instruments": ["estat INSTruments"],
    "normality": ["estat NORMality"],
    "endogenous": ["estat ENDOGenous"],
    "profile": ["estat PROFile"],
    "weakrobust": ["estat WEAKrobust"],
    "sensitivity": ["estat SENSitivity"],
    "check": ["estat check"],
    "quadcheck": ["estat QUADCHeck"],
}
