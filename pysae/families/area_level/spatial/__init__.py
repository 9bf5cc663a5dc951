"""Area effects that follow a simultaneous autoregression, alone or with effects over time."""
