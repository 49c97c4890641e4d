"""From a study file or a call to what will run: settings, plan, and the coupling to a model."""
