"""Statistics on plain numbers: means of replications, intervals, batch means and tests."""
