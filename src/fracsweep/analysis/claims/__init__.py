"""Check what a paper prints against what its model gives."""

from fracsweep.analysis.claims.table import Claim, check_claims

__all__ = ["Claim", "check_claims"]
