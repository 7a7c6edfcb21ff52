"""The `stimix` command."""
