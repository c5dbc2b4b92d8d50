"""Keep blocks of work on workers, call them, and sum what they return."""
