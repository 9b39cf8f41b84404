"""Round trips of generated files, judged by GDAL, Astropy and ExifTool (`make round-trips`)."""
