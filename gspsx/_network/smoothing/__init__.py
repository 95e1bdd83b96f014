"""The law of standard anomalies under a vector autoregression: their gaps, bounds, spells and forecasts."""
