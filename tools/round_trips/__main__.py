"""Run the checks whose names contain one of the arguments, or all."""

import contextlib
import shutil
import sys
import tempfile

from . import cameras, fits, gdal
from .common import Mismatch


def main() -> int:
    if missing := [name for name in ("gdalinfo", "exiftool") if not shutil.which(name)]:
        raise SystemExit(
            f"{' and '.join(missing)} not found: on Debian, install gdal-bin and libimage-exiftool-perl"
        )
    witnesses = {"GDAL": gdal.CHECKS, "Astropy": fits.CHECKS, "ExifTool": cameras.CHECKS}
    checks = {
        f"{witness}: {name}": check for witness, named in witnesses.items() for name, check in named.items()
    }
    chosen = [name for name in checks if any(word in name for word in sys.argv[1:] or [""])]
    failed = 0
    for name in chosen:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            try:
                checks[name]()
            except Mismatch as mismatch:
                failed += 1
                print(f"FAILED  {name}: {mismatch}", flush=True)
            else:
                print(f"ok      {name}", flush=True)
    print(f"{len(chosen) - failed} of {len(chosen)} passed")
    return int(failed > 0 or not chosen)


if __name__ == "__main__":
    sys.exit(main())
