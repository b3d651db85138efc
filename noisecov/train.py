"""Learn a log's noise: python -m noisecov.train [overrides]"""

from noisecov.run.cli import late_imports, main
from noisecov.run.settings import Settings


def _train(settings: Settings) -> None:
    with late_imports():
        from noisecov.reporting.table import print_result
        from noisecov.run.calibration import run

    if result := run(settings):
        print_result(result)
        print(f"Written to {settings['out']}")


if __name__ == "__main__":
    main("train", _train)
