"""The estimator of Compagnoni et al., equation by equation. Numbers refer to the paper."""
