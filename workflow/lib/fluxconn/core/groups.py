"""The settings that mean the same in every method that tests."""

from typing import Any, ClassVar, Self

from pydantic import Field, field_validator, model_validator

from fluxconn.core.method import Needs
from fluxconn.core.settings import Settings

_MOST_FACTORS = 4


class GroupSettings(Settings):
    """The base of the settings of a method that tests covariates. `Design.of` reads them."""

    TESTING: ClassVar[tuple[str, ...]] = (
        "covariates",
        "adjust",
        "blocks",
        "families",
        "twins",
        "permutations",
    )
    """These settings' names, for the `ignores` of a stage that does not test."""

    covariates: list[str] = Field(
        [],
        description="What to test, each given the others: columns of the participants table, or `task`, "
        "`session`, `run`, `mean_fd` or `frames_kept`. `a:b` is an interaction, and `a*b` adds `a` and `b`. "
        "`a^2` is a power and `spline(a)` a curve. `between(a)` is each person's mean, and `within(a)` the "
        "change from it.",
    )
    adjust: list[str] = Field([], description="Like `covariates`, but allowed for and not tested.")
    blocks: str | None = Field(
        None,
        description="A column, such as the site. People are compared and permuted only within its values.",
    )
    families: str | None = Field(
        None, description="The column that names each subject's family, to be kept together."
    )
    twins: str | None = Field(
        None,
        description="With `families`, the column of zygosity. Twins then swap only with twins of their kind. "
        "It may be empty for other siblings.",
    )
    permutations: int = Field(9999, ge=0, le=1_000_000, description="Draws for the tests. 0 skips them.")

    @field_validator("covariates", "adjust")
    @classmethod
    def _terms_are_sound(cls, terms: list[str]) -> list[str]:
        for term in terms:
            if terms.count(term) > 1:
                raise ValueError(f'names "{term}" twice')
            if term.replace("**", "^").count("*") >= _MOST_FACTORS:
                raise ValueError(f'"{term}" crosses more than {_MOST_FACTORS} columns')
        return terms

    @model_validator(mode="after")
    def _design_is_sound(self) -> Self:
        if both := [term for term in self.adjust if term in self.covariates]:
            raise ValueError(f'"{both[0]}" is in both `covariates` and `adjust`. It is allowed for in either')
        if self.twins and not self.families:
            raise ValueError("`twins` needs `families`")
        return self

    def needs(self, **others: Any) -> Needs:
        """What `Method.needs` should return: the columns that these settings name, and any other needs."""
        named = {
            name: getattr(self, name) for name in ("covariates", "adjust", "blocks", "families", "twins")
        }
        named |= {"blocks": self.blocks or self._harmonised_by(), "varying_covariates": True}
        return Needs(**(named | others))

    def _harmonised_by(self) -> str | None:
        """The column of sites by which the runner harmonises what was measured."""
        return None


class SiteSettings(GroupSettings):
    """The same, with `site`, for a method whose test goes through the runner. Private."""

    TESTING: ClassVar[tuple[str, ...]] = (*GroupSettings.TESTING, "site")

    site: str | None = Field(
        None,
        description="The column of sites. As `blocks`, and the measures are also harmonised by ComBat. Gives "
        "each site's effect, and I².",
    )

    @model_validator(mode="after")
    def _one_kind_of_block(self) -> Self:
        if self.site and self.blocks not in (None, self.site):
            raise ValueError("`site` is also the `blocks`, so give only one of them")
        return self

    def _harmonised_by(self) -> str | None:
        return self.site
