"""How a unit wears, as fitting and advice both see it: the model, a filter for its readings, and forecasts."""
