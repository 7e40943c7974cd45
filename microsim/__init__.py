"""Life histories, person by person: the SimPy engine and the compiled one."""
