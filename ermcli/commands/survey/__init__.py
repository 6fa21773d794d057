"""Survey designs, the prefix svy:, and means."""

COMMANDS = {
    "svyset": ["svyset"],
    "svydescribe": ["SVYDEScribe"],
    "svy": ["svy"],
    "mean": ["mean"],
    "effects": ["estat EFFects"],
}
