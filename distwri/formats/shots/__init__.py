"""Make one survey from files of shot records, whatever their format."""
