"""How much of its work isfc holds at once."""

BLOCK_VIEWERS = 64
"""So many are read together, which makes their products a matrix product."""
BAND_REGIONS = 32
"""Cross-spectra are made for so many regions at a time, with the regions after them."""
CHUNK_VALUES = 2**25
"""Of frames x features, in the test of covariates."""
_SUMMED_BYTES = 2**28
_MOST_WINDOWS_TOGETHER = 8


def holds_spectra(viewers: int, regions: int) -> bool:
    """Whether the viewers' spectra take less memory than the sums of their cross-spectra would."""
    return viewers <= BLOCK_VIEWERS + regions // 8


def summed_bytes(frames: int, regions: int) -> int:
    """Of one window's cross-spectra: half as many frequencies as frames, and 8 bytes for each edge."""
    return 2 * frames * regions * (regions + min(regions, BAND_REGIONS))


def windows_together(frames: int, regions: int) -> int:
    """How many windows share one reading of the viewers."""
    return max(min(_SUMMED_BYTES // summed_bytes(frames, regions), _MOST_WINDOWS_TOGETHER), 1)
