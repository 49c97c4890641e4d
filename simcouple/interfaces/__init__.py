"""The plugin interfaces, such as simulator, optimizer and executor, and the data they exchange."""
