"""How answers change with parameters: sensitivities, thresholds, bifurcations and sweeps."""
