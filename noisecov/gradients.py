"""Compare the gradient modes: python -m noisecov.gradients [overrides]"""

from noisecov.run.cli import main
from noisecov.run.settings import Settings


def _compare(settings: Settings) -> None:
    from noisecov.run.comparison import compare  # late, as in noisecov.train

    compare(settings)
    print(f"Written to {settings['out']}")


if __name__ == "__main__":
    main("gradients", _compare)
