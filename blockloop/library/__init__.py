"""Process plants, controllers and estimators."""
