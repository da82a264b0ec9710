"""The methods behind `fit`, each from a record and a request to a model."""
