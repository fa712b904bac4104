"""Conservative fluxes on a line, a disc or the plane, for any movement and any boundary."""
