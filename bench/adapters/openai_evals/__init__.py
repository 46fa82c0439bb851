"""`bench run NAME --registry DIR`: an eval or an eval set of an OpenAI evals registry."""
