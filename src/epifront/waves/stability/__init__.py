"""Whether a travelling wave is stable: its essential spectrum and its isolated eigenvalues."""
