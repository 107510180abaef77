"""What the book's pages share: their style, settings, checks, quoted numbers and sliders."""

from .comparisons import check
from .display import quote, quote_figure, setup, slider
from .reporting import explained, report
from .scales import choose, scheme, settings, units

__all__ = ["check", "choose", "explained", "quote", "quote_figure", "report", "scheme"]
__all__ += ["settings", "setup", "slider", "units"]
