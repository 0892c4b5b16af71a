"""The one category of the library's warnings."""

from __future__ import annotations


class BeamRobustWarning(UserWarning):
    """Says that a call is valid but may not do what you meant.

    Whatever could give a wrong result is an error instead, so at present nothing warns. A filter
    on this category silences any later warning, or turns it into an error.

    >>> import warnings
    >>> import beam_robust as br
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", br.BeamRobustWarning)
    ...     warnings.warn("unheard", br.BeamRobustWarning)
    """
