"""The settings of mar."""

from typing import Literal

from fluxconn.plugin import Field, Settings


class MarSettings(Settings):
    test: Literal["sign_flips", "published"] = Field(
        "sign_flips",
        description="sign_flips holds the family-wise error at 5%. published, the shuffle of Bolton et al., "
        "does not, and needs one run of equal length for each subject.",
    )
    permutations: int = Field(
        9999, ge=0, le=1_000_000, description="Draws of signs for sign_flips. 0 skips that test."
    )
    networks: int = Field(
        7, ge=2, description="The published test corrects for the pairs of this many networks."
    )

    @property
    def fewest_subjects(self) -> int:
        """For the test. With 5 subjects, 1 in 16 draws of signs ties with the data."""
        return 2 if self.test == "published" else 6

    def is_tested(self, subjects: int) -> bool:
        return subjects >= self.fewest_subjects and (self.test == "published" or self.permutations > 0)
