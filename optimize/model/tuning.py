import os


def T(name: str, default: float) -> float:  # noqa: N802
    return float(os.environ.get(name, default))
