"""The verbs, each beside the result that it returns."""
