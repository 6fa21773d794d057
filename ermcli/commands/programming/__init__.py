"""The do-file language, and the session around it."""
