"""Numbers as the findings state them. Private."""


def p_text(p: float) -> str:
    """A p-value to two significant digits; to more where rounding would carry it onto 0.05."""
    text = f"{p:.2g}"
    return f"{p:.4g}" if text == "0.05" else text
