"""What the pictures of meshes, solutions and studies share."""

from __future__ import annotations

import base64
import html
import io
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

INK = "0.15"
_LONGEST_TRUE_ASPECT = 30  # beyond which a picture to scale would be a line


def is_drawn_to_scale(spans: np.ndarray) -> bool:
    return bool(spans.max() <= _LONGEST_TRUE_ASPECT * spans.min())


def inline_image(figure: Figure, description: str, dpi: int = 90, **saving: Any) -> str:
    """An HTML `img` element that holds the figure as its own data."""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=dpi, **saving)
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return f'<img alt="{html.escape(description)}" style="max-width: 100%" src="{source}"/>'
