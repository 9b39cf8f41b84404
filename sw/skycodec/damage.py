"""How damage is reported to the caller."""

from skycodec_model.errors import DamageError, Error

from .codec import Area

FAULT_NOTE = "the core's input was faulty, and it made up pixels"
SIGNATURE_NOTE = "the decoded pixels fail the check that the encoder made of them"
_AREAS_SHOWN = 4


class DamageWarning(UserWarning):
    """A frame was salvaged. `areas` lists (x, y, width, height), on the full-size grid, of what is not as it
    was sent; it is empty if no pixel suffered. `frame` is the frame's index, and `notes` what was found.
    A frame that is `lost` gave no picture at all."""

    def __init__(self, frame: int, areas: list[Area], notes: list[str], lost: bool = False) -> None:
        super().__init__(frame, areas, notes, lost)
        self.frame, self.areas, self.notes, self.lost = frame, areas, notes, lost

    def __str__(self) -> str:
        if self.lost:
            return f"frame {self.frame} is lost: {'; '.join(self.notes)}"
        shown = ", ".join(f"{w}x{h} at {x},{y}" for x, y, w, h in self.areas[:_AREAS_SHOWN])
        if len(self.areas) > _AREAS_SHOWN:
            shown += f" and {len(self.areas) - _AREAS_SHOWN} more"
        outcome = f"damaged areas: {shown}" if self.areas else "no pixel suffered"
        return f"frame {self.frame} is damaged: {'; '.join([*self.notes, outcome])}"


def fault_error(start: int) -> DamageError:
    return DamageError(f"the frame at byte {start} is marked as faulty: {FAULT_NOTE}; salvage decodes it")


def edited_error() -> Error:
    return Error(
        "this frame was written by an edited golden model, which the default decoder would misread: "
        'decode it with engine="model"'
    )
