"""What estimators and other families of commands share. It declares no command, and imports from no family."""
