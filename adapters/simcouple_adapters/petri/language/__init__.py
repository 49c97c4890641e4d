"""The parser and type checker for nets. No text in a net is ever executed as Python."""
