"""What every family of models shares: the protocol, the result, the bootstrap and the registry."""
