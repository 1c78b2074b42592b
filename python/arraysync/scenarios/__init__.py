"""Each paper's link as one set of parameters, shared by the command line and the experiments."""
