"""What several families of commands share. It declares no command, and imports from no family."""
