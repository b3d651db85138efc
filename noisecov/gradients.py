"""Compare the gradient modes: python -m noisecov.gradients [overrides]"""

from noisecov.run.cli import late_imports, main
from noisecov.run.settings import Settings


def _compare(settings: Settings) -> None:
    with late_imports():
        from noisecov.run.comparison import compare

    compare(settings)
    print(f"Written to {settings['out']}")


if __name__ == "__main__":
    main("gradients", _compare)
