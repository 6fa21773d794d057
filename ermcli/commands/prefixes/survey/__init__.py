"""Survey designs, and the prefix svy:."""

COMMANDS = {
    "svyset": ["svyset"],
    "svydescribe": ["SVYDEScribe"],
    "svy": ["svy"],
    "effects": ["estat EFFects"],
}
