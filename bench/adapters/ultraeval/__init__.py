"""`bench run datasets/x/config/x_gen.json`: an UltraEval task config."""
