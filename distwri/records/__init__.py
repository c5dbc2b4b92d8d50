"""From time traces to spectra: editing, first breaks, windows and noise."""
