"""The HTML report of a study or a comparison, section by section."""
