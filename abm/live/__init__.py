"""The page of `stimix live`: the Mesa model, stepped in a browser."""
