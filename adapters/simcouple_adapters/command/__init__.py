"""The `command` simulator, which runs any executable, including a Dakota analysis driver."""
