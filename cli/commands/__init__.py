"""One thin file a command. Each defines `command` and imports heavy libraries inside it."""
