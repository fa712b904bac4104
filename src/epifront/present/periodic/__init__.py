"""Words and figures for models with seasons, patches or generations."""
