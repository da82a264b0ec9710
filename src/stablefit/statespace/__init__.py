"""Output-error state-space models, whose outputs share their poles."""
