"""What every driver has to do, as checks that run it against its simulator."""

from readerd.testing.conformance.suite import check_conformance

__all__ = ["check_conformance"]
