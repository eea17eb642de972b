"""The states of a tag on one reader, and the transitions between them.

A tag arrives when it enters PRESENT, and departs when it leaves it. The other states record what
is known of a tag that is not present. One that has only fallen silent is MISSING, not AWAY: a dead
reader and a cut cable are silent too. It becomes AWAY by evidence alone, and only from AWAY can
its next arrival be fresh. docs/architecture.md has a diagram.
"""

from enum import Enum, auto


class State(Enum):
    """What is known of a tag."""

    AWAY = auto()
    """It is known not to be there. Nothing is kept about such a tag."""
    ARRIVING = auto()
    """It was away and has been sighted, but too few times or only in a backlog."""
    PRESENT = auto()
    MISSING = auto()
    """It has departed without evidence, and the reader has not been shown to work since."""
    VERIFYING = auto()
    """It is missing and the reader works, so the next scans decide."""
    RESUMING = auto()
    """As ARRIVING, for a tag that may have been there all along."""


class Trigger(Enum):
    """What can change a tag's state."""

    SIGHTED = auto()
    CONFIRMED = auto()
    """The sightings are enough for an arrival."""
    GONE = auto()
    """Evidence of absence: a reported departure, or polls or scans that did not find it."""
    HIDDEN = auto()
    """It is no longer reported, which is no evidence: `hold` ran out, or the reader was lost."""
    READER_WORKS = auto()
    """The reader has answered, and is known to be reporting."""
    READER_FAULT = auto()
    """The reader did not answer, or the line was noisy."""


# A pair that is not listed leaves the state as it is.
TRANSITIONS: dict[tuple[State, Trigger], State] = {
    (State.AWAY, Trigger.SIGHTED): State.ARRIVING,
    (State.ARRIVING, Trigger.CONFIRMED): State.PRESENT,
    (State.ARRIVING, Trigger.GONE): State.AWAY,
    (State.ARRIVING, Trigger.HIDDEN): State.AWAY,
    (State.PRESENT, Trigger.GONE): State.AWAY,
    (State.PRESENT, Trigger.HIDDEN): State.MISSING,
    (State.MISSING, Trigger.SIGHTED): State.RESUMING,
    (State.MISSING, Trigger.GONE): State.AWAY,
    (State.MISSING, Trigger.READER_WORKS): State.VERIFYING,
    (State.VERIFYING, Trigger.SIGHTED): State.RESUMING,
    (State.VERIFYING, Trigger.GONE): State.AWAY,
    (State.VERIFYING, Trigger.HIDDEN): State.MISSING,
    (State.VERIFYING, Trigger.READER_FAULT): State.MISSING,
    (State.RESUMING, Trigger.CONFIRMED): State.PRESENT,
    (State.RESUMING, Trigger.GONE): State.AWAY,
    (State.RESUMING, Trigger.HIDDEN): State.MISSING,
}

PENDING = (State.ARRIVING, State.RESUMING)
UNSEEN = (State.MISSING, State.VERIFYING)
