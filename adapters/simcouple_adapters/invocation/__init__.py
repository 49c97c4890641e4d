"""The invocation of an external program: parameters are filled into its command line and files."""
