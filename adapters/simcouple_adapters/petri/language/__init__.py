"""From the text of a net to checked trees. Nothing in a net is ever executed as Python."""
