"""The work of each command, as the function of the same name that `sojourn` exports."""
