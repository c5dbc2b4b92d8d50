"""SEG-2, as engineering seismographs and some radars write it: one shot a file."""

from distwri.formats.format import Format
from distwri.formats.kinds.seg2.reading import Seg2File

FORMAT = Format("SEG-2", (".sg2", ".seg2", ".dat"), open_records=Seg2File.of)
