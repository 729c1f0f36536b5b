"""Forward models for users who have none."""

from .forward import make_forward

__all__ = ["make_forward"]
