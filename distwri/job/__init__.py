"""The values that a user describes: model, survey, records and settings. No file is touched."""
