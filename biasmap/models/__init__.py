"""Large-signal models, and the tests of them in ngspice."""
