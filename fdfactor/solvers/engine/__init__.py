"""One engine for penalised models: a likelihood, a lam for each penalty, and a covariance."""
