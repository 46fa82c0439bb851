"""Records, protocols, the registry and the pipeline. It imports no other package of bench."""
