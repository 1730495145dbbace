"""The exchange with ObsPy, which is imported only here and only when it is asked for."""
