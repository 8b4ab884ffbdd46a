"""Maps and plots, in one style for figures and for layers."""
