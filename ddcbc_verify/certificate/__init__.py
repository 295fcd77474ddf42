"""The certificate file, its signature, and its tie to a case."""
