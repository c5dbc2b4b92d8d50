"""The SEG-Y standard's codes and limits. Those of sensors are in `Sensor`."""

# Sample formats.
IBM_FLOAT = 1
IEEE_FLOAT = 5

# Trace identification codes.
SEISMIC = 1
DEAD = 2
AUXILIARY = (*range(3, 11), *range(18, 25))  # from 18, vibrator signals and tables
NOT_SEISMIC = {  # revision 2's, and from 109 on those of Seismic Unix
    25: "seismic data in depth",
    26: "gravity",
    **dict.fromkeys(range(27, 33), "electric fields"),
    **dict.fromkeys(range(33, 39), "magnetic fields"),
    **dict.fromkeys(range(39, 42), "rotations"),
    109: "autocorrelations",
    **dict.fromkeys((110, 111, 112, 114, 116, 117, 118, 119), "spectra"),
    **dict.fromkeys((113, 115), "complex signals"),
    **dict.fromkeys((121, 122), "transforms to wavenumber"),
    **dict.fromkeys((123, 124, 125), "attributes such as the envelope"),
    130: "seismic data in depth",
    **dict.fromkeys((201, 202), "packed samples"),
}

# Coordinate units.
LENGTHS = 1
ANGULAR_UNITS = (2, 3, 4)

# Measurement systems.
IN_METRES = 1
IN_FEET = 2

# Trace sorting codes.
AS_RECORDED = 1
BY_CDP = 2
STACKED = 4  # one trace at each place
BY_RECEIVER = 6

SCALARS = (10000, 1000, 100, 10, 1)  # of either sign; as divisors, the finest comes first
MOST_SHORT = 2**15 - 1  # in a field of two bytes
MOST_LONG = 2**31 - 1  # in one of four
SHORT_RANGE = 2**16  # two unsigned bytes are read as signed; a remainder by this undoes it
