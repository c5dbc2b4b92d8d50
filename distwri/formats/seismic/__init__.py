"""SEG-Y and SU files, through segyio."""
