"""The kinds of source and receiver that a survey can have."""

from typing import Literal, TypeAlias

ReceiverKind: TypeAlias = Literal["pressure", "vertical", "horizontal", "crossline"]
SourceKind: TypeAlias = Literal["explosion", "force", "horizontal-force", "crossline-force"]

# The axis along which each senses or pushes. Stores keep a kind's place here, so add at the end.
RECEIVER_AXES = {"pressure": None, "vertical": "z", "horizontal": "x", "crossline": "y"}
SOURCE_AXES = {"explosion": None, "force": "z", "horizontal-force": "x", "crossline-force": "y"}
