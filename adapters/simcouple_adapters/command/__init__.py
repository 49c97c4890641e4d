"""Any executable as a simulator."""
